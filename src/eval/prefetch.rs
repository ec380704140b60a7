//! Joins with an endpoint. A loop that finds itself sending a request on each turn runs its next turns ahead of their
//! time, to learn what they will ask and to fetch the answers in a few requests.
//!
//! A turn that is run ahead writes and reports nothing, and ends at the first query that has no answer yet.

use super::flwor::Then;
use super::{Evaluator, Mode, Sink};
use crate::error::{Code, Error, Result, error};
use crate::model::{Item, Sequence};

const TURNS_AHEAD: usize = 500;

/// The turns are run ahead once more for each request that depends on the answer to another.
const MOST_ROUNDS: usize = 16;

/// The payload of the error that ends a turn which is run ahead.
pub struct Postponed;

pub fn postponed() -> Error {
    error!(Code::Sparql, "the answer has not been fetched").with_payload(Postponed).uncatchable()
}

struct Discard;

impl Sink for Discard {
    fn item(&mut self, _: Item) -> Result<()> {
        Ok(())
    }

    fn tuples(&mut self, _: &mut [Sequence]) -> Result<()> {
        Ok(())
    }
}

impl<'a> Evaluator<'a> {
    /// Runs the turns of a loop.
    #[inline]
    pub(super) fn turns<T>(
        &mut self,
        mut items: impl Iterator<Item = T> + Clone,
        then: &mut Then<'_>,
        turn: impl Fn(&mut Self, T, &mut Then<'_>) -> Result<()>,
    ) -> Result<()> {
        if self.is_prefetching() {
            return self.collect_queries(items, then, &turn);
        }
        while let Some(item) = items.next() {
            let requests = self.endpoints.single_requests();
            turn(self, item, then)?;
            if self.endpoints.single_requests() != requests {
                // The blank nodes and trees that are made ahead are dropped, and their numbers are used again.
                self.with_numbering(self.numbering, |this| {
                    this.in_mode(Mode::Prefetching, |this| this.prefetch(items.clone().take(TURNS_AHEAD), then, &turn));
                });
            }
        }
        Ok(())
    }

    #[cold]
    fn prefetch<T>(
        &mut self,
        items: impl Iterator<Item = T> + Clone,
        then: &Then<'_>,
        turn: &impl Fn(&mut Self, T, &mut Then<'_>) -> Result<()>,
    ) {
        let frame = self.stack[self.base..].to_vec();
        for _ in 0..MOST_ROUNDS {
            if !self.endpoints.takes_batches() {
                break;
            }
            let mut muted = Then { sink: &mut Discard, is_parallel: false, ..*then };
            // A real error is raised again when its turn comes.
            let _ = self.collect_queries(items.clone(), &mut muted, turn);
            self.stack[self.base..].clone_from_slice(&frame);
            if !self.endpoints.fetch_postponed(&self.run.sources.resolver) {
                break;
            }
        }
    }

    /// Runs turns ahead. It goes on past the turns that are postponed, and is then postponed itself.
    fn collect_queries<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        then: &mut Then<'_>,
        turn: &impl Fn(&mut Self, T, &mut Then<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut outcome = Ok(());
        let mut unanswered = 0;
        for item in items {
            match turn(self, item, then) {
                Err(error) if error.payload::<Postponed>().is_some() && unanswered < TURNS_AHEAD => {
                    outcome = Err(error);
                    unanswered += 1;
                }
                other => other?,
            }
        }
        outcome
    }
}
