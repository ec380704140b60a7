//! A FLWOR is a pipeline: each clause sets its variables and runs the clauses after it.

use super::shard::own_slice;
use super::{Evaluator, Sink};
use crate::error::{At, Code, Error, Result};
use crate::model::{Atomic, Item, Sequence, with_stack};
use crate::plan::{Clause, Expr, Flwor, For, Shard};

/// What happens to each tuple at the end of a run of clauses.
pub(super) struct Then<'t> {
    pub each: Yield<'t>,
    pub sink: &'t mut dyn Sink,
    /// As the FLWOR has them.
    pub is_parallel: bool,
    pub runs_once: bool,
}

/// What goes into the sink.
#[derive(Clone, Copy)]
pub(super) enum Yield<'t> {
    Value(&'t Expr),
    /// The tuple, for a blocking clause.
    Tuple(&'t Clause),
}

impl<'a> Evaluator<'a> {
    pub(super) fn flwor(&mut self, flwor: &Flwor, sink: &mut dyn Sink) -> Result<()> {
        for clause in &flwor.clauses {
            if let Clause::Count(slot) = clause {
                self.set(*slot, 0_i64);
            }
        }
        let then = &mut Then {
            each: Yield::Value(&flwor.body),
            sink,
            is_parallel: flwor.is_parallel,
            runs_once: flwor.runs_once,
        };
        match (flwor.shard, &flwor.clauses[..]) {
            (Some(shard), [first, rest @ ..]) => self.repeat(first, Some(shard), rest, then),
            _ => self.all_clauses(&flwor.clauses, then),
        }
    }

    /// Runs clauses of any kind. The last blocking clause runs the clauses before it, to gather their tuples.
    pub(super) fn all_clauses(&mut self, clauses: &[Clause], then: &mut Then<'_>) -> Result<()> {
        let Some(last) = clauses.iter().rposition(Clause::is_blocking) else { return self.clauses(clauses, then) };
        with_stack(|| self.gather(&clauses[..last], &clauses[last], &clauses[last + 1..], then))
    }

    /// Runs clauses of which none blocks.
    pub(super) fn clauses(&mut self, mut clauses: &[Clause], then: &mut Then<'_>) -> Result<()> {
        self.check_running()?;
        while let [clause, rest @ ..] = clauses {
            match clause {
                Clause::Let(slot, value) => {
                    let value = self.evaluate(value)?;
                    self.set(*slot, value);
                }
                Clause::Where(condition) if !self.test(condition)? => return Ok(()),
                Clause::Count(slot) => {
                    let before = self.local(*slot).as_single().and_then(Item::as_atomic).and_then(Atomic::to_i64);
                    self.set(*slot, before.unwrap_or(0) + 1);
                }
                _ if clause.is_loop() => return with_stack(|| self.repeat(clause, None, rest, then)),
                _ => {}
            }
            clauses = rest;
        }
        match then.each {
            Yield::Value(body) => self.push(body, then.sink),
            Yield::Tuple(clause) => self.send_tuple(clause, then.sink),
        }
    }

    fn repeat(&mut self, clause: &Clause, shard: Option<Shard>, rest: &[Clause], then: &mut Then<'_>) -> Result<()> {
        match clause {
            Clause::For(binding, source) => {
                let (items, before) = own_slice(self.evaluate(source)?, shard);
                let is_long = if binding.is_scan {
                    items.len() > self.items_in_a_batch()
                } else {
                    self.is_first_long_run(source, &items)
                };
                if !is_long || !self.may_use_threads(then) {
                    return self
                        .in_shard(shard, |this| this.for_items(binding, items, before, rest, then))
                        .at(source.span);
                }
                self.in_slices(shard, &items, then, |this, slice, start, then| {
                    this.for_items(binding, slice, before + start, rest, then).at(source.span)
                })
            }
            Clause::Stream(binding, stream) => self.stream(binding, stream, shard, rest, then),
            Clause::Window(window) => self.windows(window, &mut |this| this.clauses(rest, then)),
            Clause::Sparql(sparql) => self.sparql(sparql, shard, rest, then).at(sparql.span),
            Clause::Sql(sql) => self.sql(sql, shard, rest, then).at(sql.plan.span),
            _ => self.clauses(rest, then),
        }
    }

    /// Runs the rest for each item. `offset` is how many items came before these.
    pub(super) fn for_items(
        &mut self,
        binding: &For,
        items: Sequence,
        offset: usize,
        rest: &[Clause],
        then: &mut Then<'_>,
    ) -> Result<()> {
        let run = |this: &mut Self, value, position: usize, then: &mut Then<'_>| {
            this.bind(binding.slot, value, binding.declared.as_ref())?;
            if let Some(slot) = binding.position {
                this.set(slot, position);
            }
            this.clauses(rest, then)
        };
        if items.is_empty() && binding.allowing_empty {
            return run(self, Sequence::EMPTY, 0, then);
        }
        self.loop_variables.push(self.base + binding.slot);
        let outcome = self.turns((offset + 1..).zip(items), then, |this, (position, item), then| {
            run(this, item.into(), position, then).map_err(|error| in_row(error, this.local(binding.slot)))
        });
        self.loop_variables.pop();
        outcome
    }
}

/// A cell does not know its place, as a node does, so a value that fails a cast is placed by the loop over its row.
#[cold]
fn in_row(error: Error, variable: &Sequence) -> Error {
    let row = variable.as_single().filter(|item| matches!(item, Item::Map(_)));
    match row.and_then(Item::place) {
        Some(place) if error.has_code(Code::FORG0001) => error.within(place),
        _ => error,
    }
}

/// Runs the remaining clauses, for the tuple that is in the variables.
pub(super) type Rest<'r, 'a> = &'r mut dyn FnMut(&mut Evaluator<'a>) -> Result<()>;
