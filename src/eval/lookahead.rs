//! Joins with an endpoint. A loop that finds itself sending a request on each turn rehearses its next turns, to learn
//! what they will ask and have it answered in a few requests.
//!
//! A rehearsal writes and reports nothing. A turn of it ends at the first question that has no answer yet.

use super::flwor::Then;
use super::{Evaluator, Sink};
use crate::error::{Code, Error, Result, error};
use crate::model::Item;

const TURNS_AHEAD: usize = 500;

/// One for each request that depends on the answer to another.
const MOST_ROUNDS: usize = 16;

/// What ends a turn of a rehearsal.
pub struct Postponed;

pub fn postponed() -> Error {
    error!(Code::Sparql, "the answer has not been fetched").with_payload(Postponed).uncatchable()
}

struct Discard;

impl Sink for Discard {
    fn item(&mut self, _: Item) -> Result<()> {
        Ok(())
    }
}

impl<'a> Evaluator<'a> {
    /// Runs the turns of a loop.
    #[inline]
    pub(super) fn turns<T>(
        &mut self,
        mut items: impl Iterator<Item = T> + Clone,
        then: &mut Then<'_, 'a>,
        turn: impl Fn(&mut Self, T, &mut Then<'_, 'a>) -> Result<()>,
    ) -> Result<()> {
        if self.is_rehearsing {
            return self.rehearse_once(items, then, &turn);
        }
        while let Some(item) = items.next() {
            let requests = self.endpoints.single_requests();
            turn(self, item, then)?;
            if self.endpoints.single_requests() != requests {
                self.rehearse(items.clone().take(TURNS_AHEAD), then, &turn);
            }
        }
        Ok(())
    }

    #[cold]
    fn rehearse<T>(
        &mut self,
        items: impl Iterator<Item = T> + Clone,
        then: &Then<'_, 'a>,
        turn: &impl Fn(&mut Self, T, &mut Then<'_, 'a>) -> Result<()>,
    ) {
        let (frame, numbering) = (self.stack[self.base..].to_vec(), self.numbering);
        self.is_rehearsing = true;
        for _ in 0..MOST_ROUNDS {
            if !self.endpoints.takes_batches() {
                break;
            }
            let (mut discard, mut ignore) = (Discard, |_: &mut Self| Ok(()));
            let mut muted = match then {
                Then::Return { body, .. } => Then::Return { body, sink: &mut discard, is_parallel: false },
                Then::Gather(_) => Then::Gather(&mut ignore),
            };
            // A real error is raised again when its turn comes.
            let _ = self.rehearse_once(items.clone(), &mut muted, turn);
            self.stack[self.base..].clone_from_slice(&frame);
            if !self.endpoints.fetch_postponed(&self.run.sources.resolver) {
                break;
            }
        }
        (self.is_rehearsing, self.numbering) = (false, numbering);
    }

    /// Goes on past the turns that are postponed, and is then postponed itself.
    fn rehearse_once<T>(
        &mut self,
        items: impl Iterator<Item = T>,
        then: &mut Then<'_, 'a>,
        turn: &impl Fn(&mut Self, T, &mut Then<'_, 'a>) -> Result<()>,
    ) -> Result<()> {
        let (mut outcome, mut unanswered) = (Ok(()), 0);
        for item in items {
            match turn(self, item, then) {
                Err(error) if error.payload::<Postponed>().is_some() && unanswered < TURNS_AHEAD => {
                    (outcome, unanswered) = (Err(error), unanswered + 1);
                }
                other => other?,
            }
        }
        outcome
    }
}
