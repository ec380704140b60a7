//! SERVICE within a local pattern.

use std::sync::Arc;

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::Term;

use super::answer::Solution;
use super::machine::{Emit, Flow, Ids, Machine, Row};
use super::requests::{Capacity, Incomplete, Request};
use super::table::Rows;
use crate::error::{Code, Result, bail};
use crate::plan::sparql::printer::{QueryWriter, Restricted, why_unsendable};
use crate::plan::sparql::program::{Operator, Service};
use crate::sources::rdf::{Id, UNBOUND};
use crate::sources::resolver::Location;

/// How many rows a service is asked about in one request.
const BATCH_SIZE: usize = 200;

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

    /// Asks a service about several rows, and adds its solutions to the answer for each.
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
        let (questions, rows): (Vec<_>, Vec<_>) = answers
            .iter_mut()
            .map(|(question, answer)| ((&question[constants.len()..], answer), key_terms(question)))
            .filter(|(_, terms)| terms.iter().all(|term| why_unsendable(term).is_none()))
            .unzip();
        if rows.is_empty() {
            return Ok(());
        }
        let columns = service.columns.iter().map(|(variable, _)| variable.as_str()).collect_vec();
        let keys = known.iter().map(|column| columns[*column]).collect_vec();
        let query = Restricted { writer: &writer, pattern: &service.pattern, columns: &columns, keys: &keys };
        let solutions = match self.ask_about(constants[0], &query, &rows) {
            Ok(solutions) => solutions,
            Err(error) if service.silent => {
                if error.payload::<Incomplete>().is_some() {
                    self.environment
                        .resolver
                        .run()
                        .warnings
                        .add(format!("SERVICE SILENT gives nothing, since {}", error.message()));
                }
                // The empty solution joins with every row.
                answers.values_mut().for_each(|rows| rows.push(&vec![UNBOUND; columns.len()]));
                return Ok(());
            }
            Err(error) => return Err(error),
        };
        for ((asked, answer), solutions) in questions.into_iter().zip(solutions) {
            for solution in solutions {
                let id = |term: &Option<Term>| term.as_ref().map_or(Ok(UNBOUND), |term| session.id(term.as_ref()));
                let mut ids: Row = solution.iter().map(id).try_collect()?;
                // An endpoint may give a key back in another spelling, such as `1` for `01`.
                for (column, id) in service.keys.iter().zip(asked).filter(|(_, id)| **id != UNBOUND) {
                    ids[*column] = *id;
                }
                answer.push(&ids);
            }
        }
        Ok(())
    }

    /// The solutions for each row of keys, in as few requests as the service answers in full.
    fn ask_about(&self, service: Id, query: &Restricted<'_>, rows: &[Vec<Term>]) -> Result<Vec<Vec<Solution>>> {
        let (resolver, endpoint, columns) = (self.environment.resolver, &self.endpoint(service)?, query.columns);
        let (mut capacity, mut answers) = (Capacity::default(), Vec::new());
        while let Some(rest @ [first, ..]) = rows.get(answers.len()..) {
            let part = &rest[..capacity.next_batch(rest.len())];
            if part.len() == 1 {
                let request = Request { resolver, endpoint, query: &query.for_one(first), columns };
                answers.push(capacity.ask_alone(&request, || Some(query.counting(first)))?);
                continue;
            }
            match capacity
                .ask_batch(&Request { resolver, endpoint, query: &query.for_several(part), columns }, part.len())
            {
                Ok(whole) => answers.extend(whole.into_iter().flatten()),
                // Asked alone, each row will be answered or will fail with its own error.
                Err(_) => capacity.stop_batching(),
            }
        }
        Ok(answers)
    }

    fn endpoint(&self, name: Id) -> Result<Location> {
        match self.session.term(name) {
            Some(Term::NamedNode(iri)) => self.environment.resolver.locate(iri.as_str(), None),
            Some(other) => bail!(Code::Sparql, "a service is named by an IRI, not by {other}"),
            None => bail!(Code::Sparql, "the variable that names a service is unbound"),
        }
    }
}
