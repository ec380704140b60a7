//! Running a script for a file, for quads or for values.

use std::ops::ControlFlow;
use std::path::Path;

use oxrdf::{GraphName, Quad};

use super::script::show_traces;
use super::{Options, Script, Summary, Value};
use crate::error::{Code, Error, Result, error};
use crate::eval::Sink;
use crate::eval::sparql::QueryRun;
use crate::model::Item;
use crate::output::{Consumer, Destination, Totals, TypedQuads};
use crate::plan::Program;
use crate::plan::sparql::{QueryForm, QueryPlan};

impl Script {
    /// Runs it into a file, which appears only when it is complete. Unless a format is set, the extension gives it;
    /// `.gz` and `.zst` compress.
    pub fn run_to_file(&self, options: &Options, path: impl AsRef<Path>) -> Result<Summary> {
        let path = path.as_ref();
        let mut destination = Destination::file(path)?;
        let summary = self.run(&options.clone().output_file(path), &mut destination)?;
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
        let sources = options.sources(self.folder.as_deref())?;
        let mut callback = Callback { take, failure: None };
        let mut give = |quad| callback.give(quad);
        let quads = TypedQuads::new(&mut give, &self.rdf_settings(options, &sources));
        let outcome = self.run_into(options, &sources, quads, &mut show_traces);
        callback.conclude(outcome)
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
        let mut values = Values { callback: Callback { take, failure: None }, totals: Totals::default() };
        let sources = options.sources(self.folder.as_deref())?;
        let outcome = self.run_into(options, &sources, &mut values, &mut show_traces);
        values.callback.conclude(outcome)
    }
}

/// The caller's function, and the error with which it ended the run.
struct Callback<F, E> {
    take: F,
    failure: Option<E>,
}

impl<F, E: From<Error>> Callback<F, E> {
    fn give<T>(&mut self, value: T) -> Result<()>
    where
        F: FnMut(T) -> Result<(), E>,
    {
        if self.failure.is_none() {
            self.failure = (self.take)(value).err();
        }
        if self.failure.is_some() {
            return Err(error!(Code::Stopped, "the caller wants no more").uncatchable());
        }
        Ok(())
    }

    /// The caller's own error takes the place of the error that stopped the run for it.
    fn conclude(self, outcome: Result<Summary>) -> Result<Summary, E> {
        self.failure.map_or_else(|| Ok(outcome?), Err)
    }
}

/// Hands each item of a result to the caller, and counts them.
struct Values<F, E> {
    callback: Callback<F, E>,
    totals: Totals,
}

impl<F: FnMut(Value) -> Result<(), E>, E: From<Error>> Values<F, E> {
    fn give(&mut self, value: Value) -> Result<()> {
        match value {
            Value::Quad(_) => self.totals.triples += 1,
            _ => self.totals.items += 1,
        }
        self.callback.give(value)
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
