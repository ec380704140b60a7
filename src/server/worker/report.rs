//! All that the playground shows of one run, as JSON. Every part of it is capped.

use std::io::{self, Write};
use std::time::Instant;

use oxrdf::vocab::xsd;
use oxrdf::{GraphName, Quad, Term};
use oxrdfio::{RdfFormat, RdfParser};
use serde::Serialize;
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use super::prepared::Prepared;
use crate::api::facade::{Event, Reject, RequestedFormat, ResultKind};
use crate::server::Site;
use crate::server::job::{Job, Task};
use crate::server::problem::{Outcome, Problem, TextRange, shortened};

const MOST_TEXT: usize = 1 << 20;
const MOST_ROWS: usize = 1000;
const MOST_NOTICES: usize = 200;

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Report {
    error: Option<Box<Problem>>,
    kind: Kind,
    /// Of triples, solutions or items, however few of them are shown.
    count: u64,
    text: String,
    is_cut: bool,
    columns: Vec<String>,
    rows: Vec<Vec<Option<Cell>>>,
    prefixes: Vec<(String, String)>,
    skipped: u64,
    rejects: Vec<Skipped>,
    warnings: Vec<String>,
    trace: Vec<String>,
    plan: String,
    rewritten: Option<String>,
    derivation: Option<String>,
    seconds: f64,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Triples,
    Solutions,
    Boolean,
    #[default]
    Items,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Cell {
    Iri { value: String },
    Blank { value: String },
    Literal { value: String, language: Option<String>, datatype: Option<String> },
}

#[derive(Serialize)]
struct Skipped {
    reason: String,
    value: String,
    terms: Vec<String>,
    template: Option<TextRange>,
    input: Option<String>,
}

/// A failure is part of the report, beside the plan and the trace that may explain it.
pub fn report(site: &Site, job: &Job) -> Report {
    let start = Instant::now();
    let mut report = Report::default();
    report.error = Prepared::new(site, job)
        .and_then(|prepared| if matches!(job.task, Task::Check) { Ok(()) } else { report.run(&prepared) })
        .err();
    Report { seconds: start.elapsed().as_secs_f64(), ..report }
}

impl Report {
    fn run(&mut self, prepared: &Prepared) -> Outcome<()> {
        let script = prepared.script();
        self.plan = capped(&script.explain());
        self.rewritten = prepared.rewritten.query.as_deref().map(capped);
        self.derivation = prepared.rewritten.derivation.as_deref().map(capped);
        let mut text = Beginning::default();
        let summary = prepared.write(&prepared.open(RequestedFormat::None)?, &mut text, &mut |event| {
            self.note(&event);
            Ok(())
        })?;
        self.kind = match script.result_kind() {
            ResultKind::Solutions => Kind::Solutions,
            ResultKind::Boolean => Kind::Boolean,
            ResultKind::Graph => Kind::Triples,
            ResultKind::Sequence(_) if summary.triples() > 0 => Kind::Triples,
            ResultKind::Sequence(declared) if summary.items() == 0 && declared.seems_to_give_triples() => Kind::Triples,
            ResultKind::Sequence(_) => Kind::Items,
        };
        if matches!(self.kind, Kind::Solutions | Kind::Triples) {
            self.prefixes = script.prefixes().to_vec();
        }
        self.count = if self.kind == Kind::Triples { summary.triples() } else { summary.items() };
        self.skipped = summary.skipped();
        self.warnings = prepared.warnings(&summary).take(MOST_NOTICES).map(shortened).collect();
        self.is_cut = text.is_cut;
        if text.is_cut
            && let Some(last_line_end) = memchr::memrchr(b'\n', &text.bytes)
        {
            text.bytes.truncate(last_line_end + 1);
        }
        self.text = String::from_utf8_lossy(&text.bytes).into_owned();
        match self.kind {
            Kind::Triples => self.tabulate_triples(),
            Kind::Solutions => self.tabulate_solutions(),
            Kind::Boolean | Kind::Items => {}
        }
        Ok(())
    }

    fn note(&mut self, event: &Event<'_>) {
        match event {
            Event::Trace(line) if self.trace.len() < MOST_NOTICES => self.trace.push(shortened(line)),
            Event::Reject(reject) if self.rejects.len() < MOST_NOTICES => self.rejects.push(skipped(reject)),
            _ => {}
        }
    }

    /// The table is read back from the text, so that the two cannot differ.
    fn tabulate_triples(&mut self) {
        let parser = RdfParser::from_format(RdfFormat::TriG).lenient();
        let quads: Vec<Quad> = parser.for_slice(&self.text).map_while(Result::ok).take(MOST_ROWS).collect();
        let width = if quads.iter().all(|quad| quad.graph_name.is_default_graph()) { 3 } else { 4 };
        self.columns = ["subject", "predicate", "object", "graph"].into_iter().take(width).map(Into::into).collect();
        let row = |Quad { subject, predicate, object, graph_name }: Quad| {
            let graph = match graph_name {
                GraphName::NamedNode(iri) => Some(iri.into()),
                GraphName::BlankNode(node) => Some(node.into()),
                GraphName::DefaultGraph => None,
            };
            let terms: [Option<Term>; 4] = [Some(subject.into()), Some(predicate.into()), Some(object), graph];
            terms.iter().take(width).map(|term| term.as_ref().map(cell)).collect()
        };
        self.rows = quads.into_iter().map(row).collect();
    }

    fn tabulate_solutions(&mut self) {
        let parsed = QueryResultsParser::from_format(QueryResultsFormat::Tsv).for_slice(&self.text);
        if let Ok(SliceQueryResultsParserOutput::Solutions(solutions)) = parsed {
            self.columns = solutions.variables().iter().map(|variable| variable.as_str().to_owned()).collect();
            let rows = solutions.map_while(Result::ok).take(MOST_ROWS);
            self.rows = rows.map(|row| row.values().iter().map(|term| term.as_ref().map(cell)).collect()).collect();
        }
    }
}

fn cell(term: &Term) -> Cell {
    match term {
        Term::NamedNode(iri) => Cell::Iri { value: shortened(iri.as_str()) },
        Term::BlankNode(node) => Cell::Blank { value: shortened(node.as_str()) },
        Term::Literal(literal) => {
            let is_plain = literal.language().is_some() || literal.datatype() == xsd::STRING;
            Cell::Literal {
                value: shortened(literal.value()),
                language: literal.language().map(shortened),
                datatype: (!is_plain).then(|| shortened(literal.datatype().as_str())),
            }
        }
    }
}

fn skipped(reject: &Reject<'_>) -> Skipped {
    Skipped {
        reason: shortened(reject.reason()),
        value: shortened(reject.value()),
        terms: reject.terms().iter().map(|term| shortened(term)).collect(),
        template: reject.template().as_ref().map(TextRange::from),
        input: reject.input().map(shortened),
    }
}

fn capped(text: &str) -> String {
    match text.len() > MOST_TEXT {
        true => format!("{}\n# The rest is left out.\n", &text[..text.floor_char_boundary(MOST_TEXT)]),
        false => text.to_owned(),
    }
}

/// Keeps the start of a result, and lets the run go on to count the rest.
#[derive(Default)]
struct Beginning {
    bytes: Vec<u8>,
    is_cut: bool,
}

impl Write for Beginning {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let kept = bytes.len().min(MOST_TEXT - self.bytes.len());
        self.bytes.extend_from_slice(&bytes[..kept]);
        self.is_cut |= kept < bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
