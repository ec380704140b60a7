//! Runs the rest of a FLWOR for each batch of its source, on several threads, with the results in order.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use super::flwor::Then;
use super::recording::{Piece, Recorder};
use super::{Evaluator, Numbering, Sink};
use crate::error::Result;
use crate::plan::{Expr, Shard};
use crate::threads::{Give, in_order};

/// Lets a batch learn how many items the batches before it held.
pub struct Ticket {
    before: Receiver<usize>,
    after: SyncSender<usize>,
}

impl Ticket {
    /// Waits for that number, and passes it on with this batch's own count added.
    pub fn offset(self, count: usize) -> usize {
        // Nothing comes to the first batch, nor after one that failed, and then the result is not wanted.
        let offset = self.before.recv().unwrap_or(0);
        let _ = self.after.send(offset + count);
        offset
    }
}

/// Gives the batches of a source, one after another.
pub trait Source<B>: FnOnce(Give<'_, B>) -> Result<()> {}

impl<B, F: FnOnce(Give<'_, B>) -> Result<()>> Source<B> for F {}

/// Runs the rest of the FLWOR for one batch.
pub trait Work<B>: for<'a> Fn(&mut Evaluator<'a>, B, Ticket, &mut Then<'_, 'a>) -> Result<()> + Sync {}

impl<B, F: for<'a> Fn(&mut Evaluator<'a>, B, Ticket, &mut Then<'_, 'a>) -> Result<()> + Sync> Work<B> for F {}

struct Job<B> {
    batch: B,
    ticket: Ticket,
    scope: u64,
}

impl<'a> Evaluator<'a> {
    pub(super) fn in_batches<B: Send>(
        &mut self,
        shard: Option<Shard>,
        source: impl Source<B>,
        then: &mut Then<'_, 'a>,
        work: impl Work<B>,
    ) -> Result<()> {
        self.in_shard(shard, |this| this.each_batch(source, then, work))
    }

    fn each_batch<B: Send>(
        &mut self,
        source: impl Source<B>,
        then: &mut Then<'_, 'a>,
        work: impl Work<B>,
    ) -> Result<()> {
        let (mut scope, (_, mut before)) = (self.numbering.scope, sync_channel(1));
        let jobs = |give: Give<'_, Job<B>>| {
            source(&mut |batch| {
                let (after, next) = sync_channel(1);
                scope += 1;
                give(Job { batch, ticket: Ticket { before: std::mem::replace(&mut before, next), after }, scope })
            })
        };
        let (Then::Return { body, sink, is_parallel: true }, true) = (&mut *then, self.may_batch) else {
            return jobs(&mut |job| work(self, job.batch, job.ticket, then));
        };
        // Each batch is numbered on its own, with any number of threads, so that the output is the same.
        let numbered = |this: &mut Self, job: Job<B>, then: &mut Then<'_, 'a>| {
            this.numbering = Numbering::new(job.scope);
            work(this, job.batch, job.ticket, then)
        };
        self.may_batch = false;
        let outcome = if self.run.inputs.threads > 1 {
            let only = self.on_workers(jobs, body, *sink, &work);
            only.and_then(|only| only.into_iter().try_for_each(|job| numbered(self, job, then)))
        } else {
            jobs(&mut |job| numbered(self, job, then))
        };
        (self.may_batch, self.numbering) = (true, Numbering::new(scope + 1));
        outcome
    }

    /// Gives the job back if it is the only one.
    fn on_workers<B: Send>(
        &mut self,
        jobs: impl Source<Job<B>>,
        body: &Expr,
        sink: &mut dyn Sink,
        work: &impl Work<B>,
    ) -> Result<Option<Job<B>>> {
        let (run, base, call_depth) = (self.run, self.base, self.call_depth);
        let surroundings = (self.stack.clone(), self.loop_variables.clone(), self.focus.clone());
        let abilities = sink.abilities();
        let new_worker = || {
            let (stack, loop_variables, focus) = surroundings.clone();
            let mut worker = Evaluator { stack, base, loop_variables, focus, call_depth, ..Evaluator::new(run) };
            let mut spare = Piece::default();
            move |job: Job<B>, give: Give<'_, Piece>| {
                worker.numbering = Numbering::new(job.scope);
                let mut recorder = Recorder::new(abilities, std::mem::take(&mut spare), give);
                let outcome = work(
                    &mut worker,
                    job.batch,
                    job.ticket,
                    &mut Then::Return { body, sink: &mut recorder, is_parallel: false },
                );
                spare = recorder.finish(std::mem::take(&mut worker.notices), outcome);
            }
        };
        in_order(run.inputs.threads, jobs, new_worker, |piece| piece.replay(sink, &mut |notice| self.notify(notice)))
    }
}
