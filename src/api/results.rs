//! Running a script for a file, for quads or for values.

use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;

use oxrdf::{GraphName, Quad};
use oxrdfio::{RdfFormat, RdfParser};

use super::Value;
use crate::api::script::show_traces;
use crate::api::{Options, Script, Summary};
use crate::error::{Code, Error, Result, error};
use crate::eval::Sink;
use crate::eval::sparql::QueryRun;
use crate::model::Item;
use crate::output::{Consumer, Destination, Format, RequestedFormat, Totals};
use crate::plan::Program;
use crate::plan::sparql::{QueryForm, QueryPlan};

impl Script {
    /// Runs it into a file, which appears only when it is complete. Unless a format is set, the extension gives it;
    /// `.gz` and `.zst` compress.
    pub fn run_to_file(&self, options: &Options, path: impl AsRef<Path>) -> Result<Summary> {
        let (mut options, path) = (options.clone(), path.as_ref());
        options.outputs.push(path.to_owned());
        if let (RequestedFormat::None, Some(format)) = (options.requested_format, Format::for_file(path)) {
            options.requested_format = RequestedFormat::Suggested(format);
        }
        let mut destination = Destination::file(path)?;
        let summary = self.run(&options, &mut destination)?;
        destination.commit().map(|()| summary)
    }

    /// Runs a script that gives triples, and hands over each distinct one. An error from `take` ends the run.
    ///
    /// ```
    /// use xsparql::{Options, Script};
    ///
    /// let script = Script::compile("for $n in (1, 2, 2) construct { <urn:s> <urn:p> $n }")?;
    /// let mut quads = Vec::new();
    /// script.for_each_quad(&Options::new(), |quad| {
    ///     quads.push(quad);
    ///     Ok::<(), xsparql::Error>(())
    /// })?;
    /// assert_eq!(quads.len(), 2);
    /// # Ok::<(), xsparql::Error>(())
    /// ```
    pub fn for_each_quad<E: From<Error>>(
        &self,
        options: &Options,
        take: impl FnMut(Quad) -> Result<(), E>,
    ) -> Result<Summary, E> {
        let mut lines = Lines { taker: Taker { take, failure: None }, unfinished: Vec::new() };
        let outcome = self.run(&options.clone().format(Format::NQuads), &mut lines);
        lines.taker.conclude(outcome)
    }

    /// Runs it and hands over each item of the result, repeated triples too. An error from `take` ends the run.
    ///
    /// A SPARQL SELECT gives a map for each solution, from the names of the bound variables to their terms. An ASK
    /// gives a boolean.
    pub fn for_each_value<E: From<Error>>(
        &self,
        options: &Options,
        take: impl FnMut(Value) -> Result<(), E>,
    ) -> Result<Summary, E> {
        let mut values = Values { taker: Taker { take, failure: None }, totals: Totals::default() };
        let sources = options.sources(self.folder.as_deref())?;
        let outcome = self.run_into(options, &sources, &mut values, &mut show_traces);
        values.taker.conclude(outcome)
    }
}

/// The caller's function, and the error with which it ended the run.
struct Taker<F, E> {
    take: F,
    failure: Option<E>,
}

impl<F, E: From<Error>> Taker<F, E> {
    fn give<T>(&mut self, part: T) -> Result<()>
    where
        F: FnMut(T) -> Result<(), E>,
    {
        if self.failure.is_none() {
            self.failure = (self.take)(part).err();
        }
        self.failure.as_ref().map_or(Ok(()), |_| Err(error!(Code::Stopped, "the caller wants no more").uncatchable()))
    }

    fn conclude(self, outcome: Result<Summary>) -> Result<Summary, E> {
        self.failure.map_or_else(|| Ok(outcome?), Err)
    }
}

/// Reads quads back from N-Quads, the form in which they are deduplicated.
struct Lines<F, E> {
    taker: Taker<F, E>,
    unfinished: Vec<u8>,
}

impl<F: FnMut(Quad) -> Result<(), E>, E: From<Error>> Write for Lines<F, E> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.unfinished.extend_from_slice(bytes);
        let whole = memchr::memrchr(b'\n', &self.unfinished).map_or(0, |end| end + 1);
        for quad in RdfParser::from_format(RdfFormat::NQuads).lenient().for_slice(&self.unfinished[..whole]) {
            self.taker.give(quad?).map_err(io::Error::other)?;
        }
        self.unfinished.drain(..whole);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Values<F, E> {
    taker: Taker<F, E>,
    totals: Totals,
}

impl<F: FnMut(Value) -> Result<(), E>, E: From<Error>> Values<F, E> {
    fn give(&mut self, value: Value) -> Result<()> {
        *if matches!(value, Value::Quad(_)) { &mut self.totals.triples } else { &mut self.totals.items } += 1;
        self.taker.give(value)
    }
}

impl<F: FnMut(Value) -> Result<(), E>, E: From<Error>> Sink for Values<F, E> {
    fn item(&mut self, item: Item) -> Result<()> {
        self.give(Value::of_item(&item)?)
    }
}

impl<F: FnMut(Value) -> Result<(), E>, E: From<Error>> Consumer for &mut Values<F, E> {
    fn items(self, _: &Program, evaluate: impl FnOnce(&mut dyn Sink) -> Result<()>) -> Result<Totals> {
        evaluate(self).map(|()| self.totals)
    }

    fn answers(self, query: &QueryPlan, run: &QueryRun<'_>) -> Result<Totals> {
        match query.form {
            QueryForm::Ask => self.give(run.ask()?.into())?,
            QueryForm::Select => drop(run.solutions(&mut |solution| {
                let columns = query.variables.iter().zip(solution);
                let bound = columns.filter_map(|(name, term)| Some((name.as_str().into(), vec![term.take()?.into()])));
                self.give(Value::Map(bound.collect())).map(ControlFlow::Continue)
            })?),
            QueryForm::Construct(_) | QueryForm::Describe(_) => {
                run.triples(&mut |triple| self.give(triple.in_graph(GraphName::DefaultGraph).into()))?;
            }
        }
        Ok(self.totals)
    }
}
