//! Runs the rest of a FLWOR for each batch of its source, on several threads, with the results in order.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use super::flwor::Then;
use super::recording::{Recorder, Recording};
use super::{Evaluator, Mode, Numbering, Sink};
use crate::error::Result;
use crate::plan::{Expr, Shard};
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
        let (Then::Return { body, sink, is_parallel: true }, Mode::Outermost) = (&mut *then, self.mode) else {
            return jobs(&mut |job| work(self, job.batch, job.ticket, then));
        };
        let outcome = if self.run.inputs.threads > 1 {
            let only = self.on_workers(jobs, body, *sink, &work);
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
    fn do_job<B>(&mut self, job: Job<B>, then: &mut Then<'_, 'a>, work: &impl Work<B>) -> Result<()> {
        self.numbering = Numbering::new(job.scope);
        self.in_mode(Mode::Nested, |this| work(this, job.batch, job.ticket, then))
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
        let surroundings =
            (self.stack.clone(), self.loop_variables.clone(), self.sql_loops.clone(), self.focus.clone());
        let abilities = sink.abilities();
        let new_worker = || {
            let (stack, loop_variables, sql_loops, focus) = surroundings.clone();
            let mut worker =
                Evaluator { stack, base, loop_variables, sql_loops, focus, call_depth, ..Evaluator::new(run) };
            let mut spare = Recording::default();
            move |job: Job<B>, give: Give<'_, Recording>| {
                spare.scope = job.scope;
                let mut recorder = Recorder::new(abilities, std::mem::take(&mut spare), give);
                let outcome =
                    worker.do_job(job, &mut Then::Return { body, sink: &mut recorder, is_parallel: false }, work);
                spare = recorder.finish(std::mem::take(&mut worker.notices), outcome);
            }
        };
        in_order(run.inputs.threads, jobs, new_worker, |recording| {
            self.numbering = Numbering::new(recording.scope);
            recording.replay(sink, &mut |notice| self.notify(notice))
        })
    }
}
