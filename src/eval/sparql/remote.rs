//! Requests to SPARQL endpoints, and SERVICE within a local pattern.

use std::io::{BufRead, BufReader};
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;
use oxrdf::{BlankNode, Term};
use sparesults::{QueryResultsFormat, QueryResultsParser, ReaderQueryResultsParserOutput};
use xxhash_rust::xxh3::xxh3_64;

use super::machine::{Emit, Flow, Ids, Machine, Row};
use super::table::Rows;
use crate::error::{Code, Result, bail, error};
use crate::plan::sparql::printer::{QueryWriter, remote_name, why_unsendable};
use crate::plan::sparql::program::{Operator, Service};
use crate::sources::rdf::{Id, UNBOUND};
use crate::sources::resolver::{Location, Resolver};

const ACCEPT: &str = "application/sparql-results+json, application/sparql-results+xml;q=0.9";
/// How many rows a service is asked about in one request.
const BATCH_SIZE: usize = 200;

pub type Solution = Vec<Option<Term>>;

/// Sends a SELECT, and gives these columns of its solutions.
///
/// The answer is read to its end at once, so that the server does not wait on what is done with the solutions.
pub fn ask(resolver: &Resolver, endpoint: &Location, query: &str, columns: &[&str]) -> Result<Vec<Solution>> {
    let unusable =
        |cause: &dyn std::fmt::Display| error!(Code::Sparql, "{endpoint} did not answer with SPARQL results: {cause}");
    let opened = resolver.query(endpoint, query, ACCEPT)?;
    let mut reader = BufReader::new(opened.reader);
    // Endpoints label their answers in many ways, but the first byte does not lie.
    let format = match reader.fill_buf().map_err(|cause| unusable(&cause))?.trim_ascii_start() {
        _ if opened.media_type.as_deref() == Some("text/html") => return Err(unusable(&"it sent a web page")),
        [b'<', ..] => QueryResultsFormat::Xml,
        [b'?', ..] => QueryResultsFormat::Tsv,
        _ => QueryResultsFormat::Json,
    };
    let solutions =
        match QueryResultsParser::from_format(format).for_reader(reader).map_err(|cause| unusable(&cause))? {
            ReaderQueryResultsParserOutput::Solutions(solutions) => solutions,
            ReaderQueryResultsParserOutput::Boolean(_) => return Err(unusable(&"it sent a boolean")),
        };
    // A blank node's label means something only within one answer.
    let answer = xxh3_64(format!("{} {query}", endpoint.uri()).as_bytes());
    let mut labels = IndexSet::new();
    let mut localise = |term: &Term| match term {
        Term::BlankNode(node) => {
            BlankNode::new_unchecked(format!("sr{answer:016x}n{}", labels.insert_full(node.clone()).0)).into()
        }
        other => other.clone(),
    };
    let names = columns.iter().map(|name| remote_name(name)).collect_vec();
    let solutions =
        solutions.map_ok(|solution| names.iter().map(|name| solution.get(name.as_str()).map(&mut localise)).collect());
    solutions.try_collect().map_err(|cause| unusable(&cause))
}

/// All that a service's answer for a row depends on: its name, the outer variables, and the keys.
fn question(service: &Service, row: &[Id]) -> Ids {
    let keys = service.keys.iter().map(|column| &service.columns[*column].1);
    [&service.name].into_iter().chain(&service.outer).chain(keys).map(|slot| row[*slot]).collect()
}

impl Machine<'_> {
    pub fn service(&self, number: usize, row: &mut [Id], emit: &mut Emit) -> Flow {
        let service = &self.session.program.services[number];
        self.fetch(number, &[Row::from_slice(row)])?;
        let answer = self.session.service_answers.borrow().get(&(number, question(service, row))).cloned();
        let columns = service.columns.iter().map(|(_, slot)| *slot).collect_vec();
        answer.map_or(Ok(()), |rows| rows.join(&columns, row, emit))
    }

    /// Runs the pattern before a SERVICE, and holds its rows back until the service has been asked about many at once.
    pub fn prefetch(&self, pattern: &[Operator], service: usize, row: &mut [Id], emit: &mut Emit) -> Flow {
        let mut batch = Vec::new();
        let mut flush = |batch: &mut Vec<Row>| {
            self.fetch(service, batch)?;
            batch.drain(..).try_for_each(|mut row| emit(&mut row))
        };
        self.run(pattern, row, &mut |row| {
            batch.push(Row::from_slice(row));
            if batch.len() == BATCH_SIZE { flush(&mut batch) } else { Ok(()) }
        })?;
        flush(&mut batch)
    }

    /// Makes sure that the session has a service's answers for these rows. Rows share a request if they differ only in
    /// the values of their keys.
    fn fetch(&self, number: usize, rows: &[Row]) -> Result<()> {
        let service = &self.session.program.services[number];
        let mut requests = IndexMap::<_, IndexMap<Ids, Rows>>::new();
        for row in rows {
            let question = question(service, row);
            if !self.session.service_answers.borrow().contains_key(&(number, question.clone())) {
                let known =
                    service.keys.iter().copied().filter(|key| row[service.columns[*key].1] != UNBOUND).collect_vec();
                let request = (Ids::from_slice(&question[..=service.outer.len()]), known);
                requests.entry(request).or_default().insert(question, Rows::new(service.columns.len()));
            }
        }
        for ((constants, known), mut answers) in requests {
            self.request(service, &constants, &known, &mut answers)?;
            let answers = answers.into_iter().map(|(question, rows)| ((number, question), Arc::new(rows)));
            self.session.service_answers.borrow_mut().extend(answers);
        }
        Ok(())
    }

    /// Sends one query, and shares its solutions out among the questions.
    ///
    /// `constants` are the service's name and the outer variables, and `known` the columns of the keys that are bound.
    fn request(
        &self,
        service: &Service,
        constants: &Ids,
        known: &[usize],
        answers: &mut IndexMap<Ids, Rows>,
    ) -> Result<()> {
        let session = self.session;
        let outer = constants[1..].iter().map(|id| Vec::from_iter(session.term(*id))).collect_vec();
        let names = service.outer.iter().map(|slot| session.program.outer[*slot].as_str());
        let writer = QueryWriter::new(names.zip(outer.iter().map(Vec::as_slice)))?;

        // A local blank node is in no remote solution, so nothing needs to be asked about it.
        let key_terms =
            |question: &Ids| question[constants.len()..].iter().filter_map(|id| session.term(*id)).collect_vec();
        let rows = answers
            .keys()
            .map(key_terms)
            .filter(|terms| terms.iter().all(|term| why_unsendable(term).is_none()))
            .collect_vec();
        if rows.is_empty() {
            return Ok(());
        }
        let columns = service.columns.iter().map(|(variable, _)| variable.as_str()).collect_vec();
        let keys = known.iter().map(|column| columns[*column]).collect_vec();
        let query = writer.restricted(&service.pattern, &columns, &keys, &rows);
        let resolver = self.environment.resolver;
        let solutions =
            match self.endpoint(constants[0]).and_then(|endpoint| ask(resolver, &endpoint, &query, &columns)) {
                Ok(solutions) => solutions,
                Err(_) if service.silent => vec![vec![None; columns.len()]],
                Err(error) => return Err(error),
            };
        for solution in solutions {
            let ids: Row = solution
                .iter()
                .map(|term| term.as_ref().map_or(Ok(UNBOUND), |term| session.id(term.as_ref())))
                .try_collect()?;
            let keys = service.keys.iter().map(|key| if known.contains(key) { ids[*key] } else { UNBOUND });
            match answers.get_mut(&constants.iter().copied().chain(keys).collect::<Ids>()) {
                Some(rows) => rows.push(&ids),
                // The empty solution of a silent failure joins with every row.
                None if ids.iter().all(|id| *id == UNBOUND) => answers.values_mut().for_each(|rows| rows.push(&ids)),
                None => {}
            }
        }
        Ok(())
    }

    fn endpoint(&self, name: Id) -> Result<Location> {
        match self.session.term(name) {
            Some(Term::NamedNode(iri)) => self.environment.resolver.locate(iri.as_str(), None),
            Some(other) => bail!(Code::Sparql, "a service is named by an IRI, not by {other}"),
            None => bail!(Code::Sparql, "the variable that names a service is unbound"),
        }
    }
}
