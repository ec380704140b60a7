//! All that the playground shows of one run, as JSON. Every part of it is capped.

use std::io::{self, Write};
use std::time::Instant;

use oxrdf::vocab::xsd;
use oxrdf::{GraphName, Quad, Term};
use oxrdfio::{RdfFormat, RdfParser};
use serde::Serialize;
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use super::prepared::Prepared;
use crate::api::explain::explain;
use crate::api::script::Plan;
use crate::error::SourceMap;
use crate::eval::{Notice, Reject};
use crate::plan::sparql::QueryForm;
use crate::server::Site;
use crate::server::job::{Job, Task};
use crate::server::problem::{Outcome, Place, Problem, shortened};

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
    rows: Vec<Vec<Option<Value>>>,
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
enum Value {
    Iri { value: String },
    Blank { value: String },
    Literal { value: String, language: Option<String>, datatype: Option<String> },
}

#[derive(Serialize)]
struct Skipped {
    reason: String,
    value: String,
    terms: Vec<String>,
    template: Option<Place>,
    input: Option<String>,
}

/// A failure is part of the report, beside the plan and the trace that may explain it.
pub fn report(site: &Site, job: &Job) -> Report {
    let (mut report, start) = (Report::default(), Instant::now());
    report.error = Prepared::new(site, job)
        .and_then(|prepared| if matches!(job.task, Task::Check) { Ok(()) } else { report.run(&prepared) })
        .err();
    Report { seconds: start.elapsed().as_secs_f64(), ..report }
}

impl Report {
    fn run(&mut self, prepared: &Prepared) -> Outcome<()> {
        let script = prepared.script();
        self.plan = capped(&explain(script));
        self.rewritten = prepared.rewritten.as_deref().map(capped);
        self.derivation = prepared.findings.explanation.as_deref().map(capped);
        let mut text = Beginning::default();
        let summary = prepared.run(&prepared.sources()?, &mut text, &mut |notice| {
            self.note(notice, script.texts());
            Ok(())
        })?;
        let totals = summary.totals;
        (self.kind, self.prefixes) = match &script.plan {
            Plan::Query(query, _) => match query.form {
                QueryForm::Select => (Kind::Solutions, query.prefixes.clone()),
                QueryForm::Ask => (Kind::Boolean, Vec::new()),
                QueryForm::Construct(_) | QueryForm::Describe(_) => (Kind::Triples, query.prefixes.clone()),
            },
            Plan::Program(program) if totals.triples > 0 || (totals.items == 0 && program.seems_to_give_triples()) => {
                (Kind::Triples, program.prefixes.clone())
            }
            Plan::Program(_) => (Kind::Items, Vec::new()),
        };
        self.count = if self.kind == Kind::Triples { totals.triples } else { totals.items };
        self.skipped = summary.skipped();
        self.warnings = summary.warnings().iter().take(MOST_NOTICES).map(|warning| shortened(warning)).collect();
        self.is_cut = text.is_cut;
        let whole_lines = memchr::memrchr(b'\n', &text.bytes).filter(|_| text.is_cut).map(|newline| newline + 1);
        self.text = String::from_utf8_lossy(&text.bytes[..whole_lines.unwrap_or(text.bytes.len())]).into_owned();
        match self.kind {
            Kind::Triples => self.tabulate_triples(),
            Kind::Solutions => self.tabulate_solutions(),
            Kind::Boolean | Kind::Items => {}
        }
        Ok(())
    }

    fn note(&mut self, notice: &Notice, texts: &SourceMap) {
        match notice {
            Notice::Trace(line) if self.trace.len() < MOST_NOTICES => self.trace.push(shortened(line)),
            Notice::Reject(reject) if self.rejects.len() < MOST_NOTICES => self.rejects.push(skipped(reject, texts)),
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
            terms.iter().take(width).map(|term| term.as_ref().map(value)).collect()
        };
        self.rows = quads.into_iter().map(row).collect();
    }

    fn tabulate_solutions(&mut self) {
        let parsed = QueryResultsParser::from_format(QueryResultsFormat::Tsv).for_slice(&self.text);
        if let Ok(SliceQueryResultsParserOutput::Solutions(solutions)) = parsed {
            self.columns = solutions.variables().iter().map(|variable| variable.as_str().to_owned()).collect();
            let rows = solutions.map_while(Result::ok).take(MOST_ROWS);
            self.rows = rows.map(|row| row.values().iter().map(|term| term.as_ref().map(value)).collect()).collect();
        }
    }
}

fn value(term: &Term) -> Value {
    match term {
        Term::NamedNode(iri) => Value::Iri { value: shortened(iri.as_str()) },
        Term::BlankNode(node) => Value::Blank { value: shortened(node.as_str()) },
        Term::Literal(literal) => {
            let is_plain = literal.language().is_some() || literal.datatype() == xsd::STRING;
            Value::Literal {
                value: shortened(literal.value()),
                language: literal.language().map(shortened),
                datatype: (!is_plain).then(|| shortened(literal.datatype().as_str())),
            }
        }
    }
}

fn skipped(reject: &Reject, texts: &SourceMap) -> Skipped {
    Skipped {
        reason: shortened(&reject.reason),
        value: shortened(&reject.value),
        terms: reject.terms.iter().map(|term| shortened(term)).collect(),
        template: texts.excerpt(reject.span).as_ref().map(Place::from),
        input: reject.place.as_deref().map(shortened),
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
