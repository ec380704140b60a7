//! Runs the rest of a FLWOR for each batch of its source, on several threads, with the results in order.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use super::flwor::{Then, Yield};
use super::recording::{RealSink, Recorder, Recording};
use super::{Evaluator, Mode, Numbering, Run, Sink};
use crate::error::{At, Result};
use crate::functions::Focus;
use crate::model::{Item, OwnHandle, Sequence, with_stack};
use crate::plan::{Expr, Shard, StateId};
use crate::serialize::QuadEncoder;
use crate::threads::{Give, in_order};

/// Lets a batch learn how many items the batches before it held.
pub struct Ticket {
    before: Receiver<usize>,
    after: SyncSender<usize>,
}

impl Ticket {
    /// Waits for the number of earlier items, and passes it on with this batch's own count added.
    pub fn offset(self, count: usize) -> usize {
        // Nothing comes to the first batch. Nor does anything come after a batch that failed, but then no result is used.
        let offset = self.before.recv().unwrap_or(0);
        let _ = self.after.send(offset + count);
        offset
    }
}

/// Gives the batches of a source, one after another.
pub trait Source<B>: FnOnce(Give<'_, B>) -> Result<()> {}

impl<B, F: FnOnce(Give<'_, B>) -> Result<()>> Source<B> for F {}

/// Runs the rest of the FLWOR for one batch.
pub trait Work<B>: for<'a> Fn(&mut Evaluator<'a>, B, Ticket, &mut Then<'_>) -> Result<()> + Sync {}

impl<B, F: for<'a> Fn(&mut Evaluator<'a>, B, Ticket, &mut Then<'_>) -> Result<()> + Sync> Work<B> for F {}

struct Job<B> {
    batch: B,
    ticket: Ticket,
    scope: u64,
}

/// What another thread needs to go on from where an evaluator is.
#[derive(Clone)]
pub(super) struct Surroundings<'a> {
    run: &'a Run<'a>,
    stack: Vec<Sequence>,
    base: usize,
    loop_variables: Vec<usize>,
    sql_loops: Vec<(StateId, usize)>,
    focus: Option<Focus>,
    call_depth: usize,
}

impl<'a> Surroundings<'a> {
    pub fn worker(&self) -> Evaluator<'a> {
        let Self { run, mut stack, base, loop_variables, sql_loops, focus, call_depth } = self.clone();
        stack.iter_mut().for_each(|value| adopt_if_node(value, &mut OwnHandle::default()));
        Evaluator { stack, base, loop_variables, sql_loops, focus, call_depth, ..Evaluator::new(run) }
    }
}

fn with_own_handle(items: Sequence) -> Sequence {
    let Some(all @ [Item::Node(_), ..]) = items.as_slice() else { return items };
    let mut handle = OwnHandle::default();
    all.iter().map(|item| item.as_node().map_or_else(|| item.clone(), |node| handle.adopt(node).into())).collect()
}

pub(super) fn adopt_if_node(value: &mut Sequence, handle: &mut OwnHandle) {
    if let Some(Item::Node(node)) = value.as_single() {
        *value = handle.adopt(node).into();
    }
}

/// What an item in memory counts for in the size of a batch.
const BYTES_PER_ITEM: usize = 64;

/// A long sequence is cut into larger batches, since its turns may be too short to pay for handing on small ones.
const MOST_BATCHES_IN_MEMORY: usize = 256;

impl<'a> Evaluator<'a> {
    pub(super) fn surroundings(&self) -> Surroundings<'a> {
        let Self { run, base, call_depth, .. } = *self;
        let (loop_variables, sql_loops) = (self.loop_variables.clone(), self.sql_loops.clone());
        Surroundings {
            run,
            stack: self.stack.clone(),
            base,
            loop_variables,
            sql_loops,
            focus: self.focus.clone(),
            call_depth,
        }
    }

    /// Whether the batches of a loop go to other threads, if there are any.
    pub(super) fn may_use_threads(&self, then: &Then<'_>) -> bool {
        then.is_parallel && self.mode == Mode::Outermost
    }

    /// How many threads can work for this one without taking cores from others.
    pub(super) fn threads_at_hand(&self) -> usize {
        if self.mode == Mode::Outermost { self.run.inputs.threads.max(1) } else { 1 }
    }

    pub(super) fn items_in_a_batch(&self) -> usize {
        self.run.sources.tables.batch_size.div_ceil(BYTES_PER_ITEM)
    }

    /// Whether a loop that may run again, as one in a recursive function does, is now to use the threads.
    ///
    /// Workers start without the memos and indexes of earlier ones, so that must not happen again and again.
    #[inline]
    pub(super) fn is_first_long_run(&mut self, source: &Expr, items: &Sequence) -> bool {
        self.mode == Mode::Outermost
            && items.len() > self.items_in_a_batch()
            && self.loop_variables.is_empty()
            && self.sql_loops.is_empty()
            && self.long_loops.insert(source.id())
    }

    /// Works on a sequence in memory, a slice at a time. `work` also gets the number of items before its slice.
    pub(super) fn in_slices(
        &mut self,
        shard: Option<Shard>,
        items: &Sequence,
        then: &mut Then<'_>,
        work: impl Fn(&mut Evaluator<'_>, Sequence, usize, &mut Then<'_>) -> Result<()> + Sync,
    ) -> Result<()> {
        let least = self.items_in_a_batch();
        let size = least.max(items.len() / MOST_BATCHES_IN_MEMORY).min(8 * least);
        let starts = |give: Give<'_, _>| (0..items.len()).step_by(size).try_for_each(give);
        self.in_batches(shard, starts, then, |this, start: usize, _, then| {
            work(this, with_own_handle(items.slice(start..start.saturating_add(size))), start, then)
        })
    }

    /// Evaluates `items ! body`.
    #[inline(never)]
    pub(super) fn each_in_batches(&mut self, items: &Sequence, body: &Expr, sink: &mut dyn Sink) -> Result<()> {
        let then = &mut Then { each: Yield::Value(body), sink, is_parallel: true, runs_once: false };
        self.in_slices(None, items, then, |this, slice, before, then| {
            this.for_each_focus_in_slice(slice, before, items.len(), |this| this.push(body, then.sink))
        })
    }

    pub(super) fn in_batches<B: Send>(
        &mut self,
        shard: Option<Shard>,
        source: impl Source<B>,
        then: &mut Then<'_>,
        work: impl Work<B>,
    ) -> Result<()> {
        self.in_shard(shard, |this| this.each_batch(source, then, work))
    }

    fn each_batch<B: Send>(&mut self, source: impl Source<B>, then: &mut Then<'_>, work: impl Work<B>) -> Result<()> {
        let first_scope = self.numbering.scope;
        let jobs = |give: Give<'_, Job<B>>| {
            let (_, mut before) = sync_channel(1);
            let mut scope = first_scope;
            source(&mut |batch| {
                let (after, next) = sync_channel(1);
                scope += 1;
                give(Job { batch, ticket: Ticket { before: std::mem::replace(&mut before, next), after }, scope })
            })
        };
        if !self.may_use_threads(then) {
            return jobs(&mut |job| work(self, job.batch, job.ticket, then));
        }
        let outcome = if self.run.inputs.threads > 1 {
            let only = self.on_workers(jobs, then, &work);
            only.and_then(|only| only.map_or(Ok(()), |job| self.do_job(job, then, &work)))
        } else {
            jobs(&mut |job| self.do_job(job, then, &work))
        };
        // The scope is now that of the last batch whose results were taken. Workers may have run ahead of a batch that
        // failed, but that must not show in what is numbered after a `catch`.
        self.numbering = Numbering::new(self.numbering.scope + 1);
        outcome
    }

    /// Each batch is numbered on its own, with any number of threads, so that the output is the same.
    fn do_job<B>(&mut self, job: Job<B>, then: &mut Then<'_>, work: &impl Work<B>) -> Result<()> {
        self.numbering = Numbering::new(job.scope);
        // A worker learns here how much stack it has, and not again in each recursion.
        with_stack(|| self.in_mode(Mode::Nested, |this| work(this, job.batch, job.ticket, then)))
    }

    /// Gives the job back if it is the only one.
    fn on_workers<B: Send>(
        &mut self,
        jobs: impl Source<Job<B>>,
        then: &mut Then<'_>,
        work: &impl Work<B>,
    ) -> Result<Option<Job<B>>> {
        let (surroundings, each, sink) = (self.surroundings(), then.each, &mut *then.sink);
        let known = &RealSink::new(sink.abilities());
        let new_worker = || {
            let mut worker = surroundings.worker();
            let mut encoder = QuadEncoder::default();
            move |job: Job<B>, give: Give<'_, Recording>| {
                let mut recorder = Recorder::new(known, job.scope, &mut encoder, give);
                let outcome = worker.do_job(
                    job,
                    &mut Then { each, sink: &mut recorder, is_parallel: false, runs_once: false },
                    work,
                );
                recorder.finish(std::mem::take(&mut worker.notices), outcome);
            }
        };
        in_order(self.run.inputs.threads, jobs, new_worker, |recording| {
            self.numbering = Numbering::new(recording.scope);
            let replayed = recording.replay(sink, known, &mut |notice| self.notify(notice));
            // An item that the sink refuses no longer tells which expression has made it.
            if let Yield::Value(body) = each { replayed.at(body.span) } else { replayed }
        })
    }
}
