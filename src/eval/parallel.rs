//! Runs the rest of a FLWOR for each batch of its source, on several threads, with the results in order.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::thread;

use oxrdf::QuadRef;

use super::flwor::Then;
use super::{Evaluator, Notice, Numbering, Sink};
use crate::error::{Result, code, error};
use crate::model::{Item, Sequence};
use crate::plan::Expr;
use crate::serialize::EncodedQuads;

/// Enough to keep the workers busy while the oldest batch is waited for.
const BATCHES_PER_THREAD: usize = 4;
const WORKER_STACK: usize = 16 << 20;

/// Lets a batch learn how many items the batches before it held.
pub struct Ticket {
    before: Receiver<usize>,
    after: SyncSender<usize>,
}

impl Ticket {
    /// Waits for that number, and passes it on with this batch's own count added.
    pub fn offset(self, count: usize) -> usize {
        // A batch before this one failed if nothing comes, and then this one's result is not wanted.
        let offset = self.before.recv().unwrap_or(0);
        let _ = self.after.send(offset + count);
        offset
    }
}

fn tickets() -> impl Iterator<Item = Ticket> {
    let (_, mut before) = sync_channel(1);
    std::iter::repeat_with(move || {
        let (after, next) = sync_channel(1);
        Ticket { before: std::mem::replace(&mut before, next), after }
    })
}

pub trait Work<B>: for<'a> Fn(&mut Evaluator<'a>, B, Ticket, &mut Then<'_, 'a>) -> Result<()> + Sync {}

impl<B, F: for<'a> Fn(&mut Evaluator<'a>, B, Ticket, &mut Then<'_, 'a>) -> Result<()> + Sync> Work<B> for F {}

struct Job<B> {
    batch: Result<B>,
    ticket: Ticket,
    scope: u64,
    done: SyncSender<Recording>,
}

/// What a worker made of a batch.
struct Recording {
    encodes_quads: bool,
    quads: EncodedQuads,
    items: Vec<Item>,
    notices: Vec<Notice>,
    outcome: Result<()>,
}

impl Sink for Recording {
    fn item(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Quad(quad) if self.encodes_quads => self.quads.push(quad.as_ref().as_ref()),
            other => self.items.push(other),
        }
        Ok(())
    }

    fn quad(&mut self, quad: QuadRef<'_>) -> Result<()> {
        if self.encodes_quads {
            self.quads.push(quad)
        } else {
            self.items.push(quad.into_owned().into())
        }
        Ok(())
    }
}

impl<'a> Evaluator<'a> {
    pub(super) fn in_batches<B: Send>(
        &mut self,
        batches: impl Iterator<Item = Result<B>>,
        then: &mut Then<'_, 'a>,
        work: impl Work<B>,
    ) -> Result<()> {
        let mut batches = batches.zip(tickets());
        let (Then::Return { body, sink, is_parallel: true }, true) = (&mut *then, self.may_batch) else {
            return batches.try_for_each(|(batch, ticket)| work(self, batch?, ticket, then));
        };
        // Each batch is numbered on its own, with any number of threads, so that the output is the same.
        let mut scope = self.numbering.scope;
        let mut batches = batches.map(|(batch, ticket)| {
            scope += 1;
            (batch, ticket, scope)
        });
        let first = batches.next();
        let mut later = batches.peekable();
        let is_worth_threads = self.run.inputs.threads > 1 && later.peek().is_some();
        let mut batches = first.into_iter().chain(later);
        self.may_batch = false;
        let outcome = if is_worth_threads {
            self.on_workers(batches, body, *sink, &work)
        } else {
            batches.try_for_each(|(batch, ticket, scope)| {
                self.numbering = Numbering::new(scope);
                work(self, batch?, ticket, then)
            })
        };
        (self.may_batch, self.numbering) = (true, Numbering::new(scope + 1));
        outcome
    }

    fn on_workers<B: Send>(
        &mut self,
        batches: impl Iterator<Item = (Result<B>, Ticket, u64)>,
        body: &Expr,
        sink: &mut dyn Sink,
        work: &impl Work<B>,
    ) -> Result<()> {
        let (run, frame, focus, call_depth) =
            (self.run, self.stack[self.base..].to_vec(), self.focus.clone(), self.call_depth);
        let encodes_quads = sink.encoded().is_some();
        let (jobs, queue) = channel::<Job<B>>();
        let queue = Mutex::new(queue);
        let serve = || {
            let mut worker =
                Evaluator { stack: frame.clone(), focus: focus.clone(), call_depth, ..Evaluator::new(run) };
            let next_job = || queue.lock().unwrap_or_else(PoisonError::into_inner).recv();
            let mut usual_size = EncodedQuads::default();
            while let Ok(Job { batch, ticket, scope, done }) = next_job() {
                let mut recording = Recording {
                    encodes_quads,
                    quads: usual_size,
                    items: Vec::new(),
                    notices: Vec::new(),
                    outcome: Ok(()),
                };
                worker.numbering = Numbering::new(scope);
                let then = &mut Then::Return { body, sink: &mut recording, is_parallel: false };
                recording.outcome = batch.and_then(|batch| work(&mut worker, batch, ticket, then));
                recording.notices = std::mem::take(&mut worker.notices);
                usual_size = recording.quads.with_room_for_as_many();
                let _ = done.send(recording);
            }
        };
        thread::scope(|threads| {
            for _ in 0..run.inputs.threads {
                let started = thread::Builder::new().stack_size(WORKER_STACK).spawn_scoped(threads, serve);
                started.map_err(|cause| error!(code::LIMIT, "cannot start a thread: {cause}"))?;
            }
            // Dropping the sender, on any way out, ends the workers.
            let (jobs, mut waiting) = (jobs, VecDeque::new());
            for (batch, ticket, scope) in batches {
                let (done, result) = sync_channel(1);
                let _ = jobs.send(Job { batch, ticket, scope, done });
                waiting.push_back(result);
                if waiting.len() >= run.inputs.threads * BATCHES_PER_THREAD {
                    waiting.pop_front().into_iter().try_for_each(|oldest| self.replay(&oldest, sink))?;
                }
            }
            waiting.iter().try_for_each(|result| self.replay(result, sink))
        })
    }

    fn replay(&mut self, result: &Receiver<Recording>, sink: &mut dyn Sink) -> Result<()> {
        let recording = result.recv().map_err(|_| error!(code::LIMIT, "a worker thread stopped"))?;
        if let Some(encoded) = sink.encoded().filter(|_| !recording.quads.is_empty()) {
            encoded.quads(&recording.quads)?;
        }
        sink.items(Sequence::from(recording.items))?;
        recording.notices.into_iter().try_for_each(|notice| self.notify(notice))?;
        recording.outcome
    }
}
