//! Triple patterns, by probing the indexes.

use super::machine::{Emit, Flow, Machine, bind};
use crate::model::with_stack;
use crate::plan::sparql::program::{Link, Path, Slot, Step};
use crate::sources::rdf::{Id, Matches, UNBOUND};

/// A guess at how many nodes a path reaches from one.
const PATH_FAN_OUT: usize = 32;

/// How many terms are prefetched together: about as many reads as a processor can wait for at a time.
pub const WARMED_UP_AT_ONCE: usize = 32;

/// A step with the row's values filled in.
#[derive(Clone, Copy)]
enum Probe<'a> {
    Triples(Slot, Matches<'a>),
    Path(&'a Path),
}

impl<'a> Machine<'a> {
    /// Takes next the step with the fewest matches for this row, which the indexes tell without reading any.
    pub fn match_steps(&self, steps: &mut [&Step], row: &mut [Id], emit: &mut Emit) -> Flow {
        self.environment.run.cancellation.check()?;
        #[cfg(test)]
        self.environment.run.steps.take_one()?;
        let mut cheapest = None;
        for (index, step) in steps.iter().enumerate() {
            let (cost, probe) = self.probe(step, row);
            if cheapest.is_none_or(|(least, _, _)| cost < least) {
                cheapest = Some((cost, index, probe));
            }
            if cost <= 1 {
                break;
            }
        }
        let Some((_, index, probe)) = cheapest else { return emit(row) };
        steps.swap(0, index);
        let (step, rest) = (steps[0], &mut steps[1..]);
        let has_rest = !rest.is_empty();
        let mut next = |row: &mut [Id]| match rest.is_empty() {
            true => emit(row),
            false => with_stack(|| self.match_steps(rest, row, emit)),
        };
        match probe {
            Probe::Triples(predicate, matches) => {
                let slots = [step.subject, predicate, step.object];
                // The next step will probe for the end of the triple that this step finds, so that end is prefetched.
                let found = if row[step.subject] == UNBOUND { 0 } else { 2 };
                for chunk in matches.chunks(WARMED_UP_AT_ONCE) {
                    if has_rest && chunk.count() > 1 {
                        self.graph.warm_up(chunk.triples().map(|triple| triple[found]));
                    }
                    chunk.triples().try_for_each(|triple| bind(slots.into_iter().zip(triple), row, &mut next))?;
                }
            }
            Probe::Path(path) => self.match_path(step, path, row, &mut next)?,
        }
        steps.swap(0, index);
        Ok(())
    }

    #[inline]
    fn probe<'s>(&self, step: &'s Step, row: &[Id]) -> (usize, Probe<'s>)
    where
        'a: 's,
    {
        let (subject, object) = (row[step.subject], row[step.object]);
        match &step.link {
            Link::Predicate(predicate) => {
                let matches = self.graph.matching([subject, row[*predicate], object]);
                (matches.count(), Probe::Triples(*predicate, matches))
            }
            Link::Path(path) if subject == UNBOUND && object == UNBOUND => (usize::MAX, Probe::Path(path)),
            Link::Path(path) => (PATH_FAN_OUT, Probe::Path(path)),
        }
    }
}
