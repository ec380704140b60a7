//! Triple patterns and property paths, by probing the indexes.

use indexmap::IndexSet;
use oxrdf::TermRef;
use rustc_hash::FxBuildHasher;

use super::machine::{Emit, Flow, Ids, Machine, NOTHING, bind};
use super::value::ExpressionTerm;
use crate::model::atomic::{Atomic, Timezone};
use crate::model::with_stack;
use crate::plan::sparql::program::{Equivalence, Expression, Link, Path, Slot, Step};
use crate::sources::rdf::{Id, LocalDataset, Matches, UNBOUND};

/// A guess at how many nodes a path reaches from one.
const PATH_FAN_OUT: usize = 32;

/// How many terms are prefetched together: about as many reads as a processor can wait for at a time.
pub const WARMED_UP_AT_ONCE: usize = 32;

type Nodes = IndexSet<Id, FxBuildHasher>;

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

    fn match_path(&self, step: &Step, path: &Path, row: &mut [Id], emit: &mut Emit) -> Flow {
        let forward = row[step.subject] != UNBOUND || row[step.object] == UNBOUND;
        let (from, to) = if forward { (step.subject, step.object) } else { (step.object, step.subject) };
        let mut starts = Nodes::default();
        match row[from] {
            UNBOUND => self.path_starts(path, forward, &mut starts),
            NOTHING => {}
            // A path of no steps joins a constant to itself, but a variable only ranges over the graph's nodes.
            start if self.is_constant(from) || self.is_constant(to) || self.is_node(start) => starts.extend([start]),
            _ => {}
        }
        let mut ends = Vec::new();
        for start in starts {
            self.environment.run.cancellation.check()?;
            self.follow(path, start, forward, &mut ends);
            ends.drain(..).try_for_each(|end| bind([(from, start), (to, end)], row, &mut *emit))?;
        }
        Ok(())
    }

    fn is_constant(&self, slot: Slot) -> bool {
        slot < self.session.program.outer.len() || self.session.empty_row[slot] != UNBOUND
    }

    fn is_node(&self, id: Id) -> bool {
        [true, false].into_iter().any(|forward| self.edges(id, UNBOUND, forward).next().is_some())
    }

    /// The matching triples, turned so that `node` comes first.
    fn edges(&self, node: Id, predicate: Id, forward: bool) -> impl Iterator<Item = [Id; 3]> {
        let turn = move |[first, predicate, last]: [Id; 3]| match forward {
            true => [first, predicate, last],
            false => [last, predicate, first],
        };
        self.graph.matching(turn([node, predicate, UNBOUND])).triples().map(turn)
    }

    /// Adds at least the nodes that a path leads anywhere from.
    fn path_starts(&self, path: &Path, forward: bool, starts: &mut Nodes) {
        let first_nodes = |predicate, forward| self.edges(UNBOUND, predicate, forward).map(|[first, ..]| first);
        match path {
            Path::Predicate(slot) => starts.extend(first_nodes(self.session.empty_row[*slot], forward)),
            Path::AnyBut(_) => starts.extend(first_nodes(UNBOUND, forward)),
            Path::Inverse(path) => self.path_starts(path, !forward, starts),
            Path::Sequence(first, second) => self.path_starts(if forward { first } else { second }, forward, starts),
            Path::Alternative(first, second) => {
                self.path_starts(first, forward, starts);
                self.path_starts(second, forward, starts);
            }
            Path::Repeat { may_skip: true, .. } => {
                starts.extend(first_nodes(UNBOUND, true).chain(first_nodes(UNBOUND, false)))
            }
            Path::Repeat { path, .. } => self.path_starts(path, forward, starts),
        }
    }

    /// Adds the nodes that a path leads to, once for each way there unless it repeats.
    fn follow(&self, path: &Path, start: Id, forward: bool, ends: &mut Vec<Id>) {
        let constants = &self.session.empty_row;
        match path {
            Path::Predicate(slot) => ends.extend(self.edges(start, constants[*slot], forward).map(|[.., end]| end)),
            Path::AnyBut(slots) => {
                let is_allowed = |[_, predicate, _]: &[Id; 3]| slots.iter().all(|slot| constants[*slot] != *predicate);
                ends.extend(self.edges(start, UNBOUND, forward).filter(is_allowed).map(|[.., end]| end));
            }
            Path::Inverse(path) => self.follow(path, start, !forward, ends),
            Path::Sequence(first, second) => {
                let (first, second) = if forward { (first, second) } else { (second, first) };
                let mut middles = Vec::new();
                self.follow(first, start, forward, &mut middles);
                middles.into_iter().for_each(|middle| self.follow(second, middle, forward, ends));
            }
            Path::Alternative(first, second) => {
                self.follow(first, start, forward, ends);
                self.follow(second, start, forward, ends);
            }
            Path::Repeat { path, may_skip, may_repeat } => {
                let mut reached = Nodes::from_iter(may_skip.then_some(start));
                // Breadth first: the nodes of `reached` from this index on have not been followed yet.
                let mut next = reached.len();
                let mut found = Vec::new();
                self.follow(path, start, forward, &mut found);
                reached.extend(found.drain(..));
                while *may_repeat && let Some(&node) = reached.get_index(next) {
                    self.follow(path, node, forward, &mut found);
                    reached.extend(found.drain(..));
                    next += 1;
                }
                ends.extend(reached);
            }
        }
    }

    /// Binds a slot to each term of the dataset that may be equivalent to the key. The filter that asked for the
    /// equivalence still tests each term.
    pub fn candidates(
        &self,
        slot: Slot,
        key: &Expression,
        equivalence: Equivalence,
        row: &mut [Id],
        emit: &mut Emit,
    ) -> Flow {
        if row[slot] != UNBOUND {
            return emit(row);
        }
        let Some(key) = self.value(key, row)? else { return Ok(()) };
        let dataset = &self.session.dataset;
        let mut ids: Ids = match (equivalence, key.atomic()) {
            (Equivalence::Text, _) => {
                key.simple_string().into_iter().flat_map(|text| dataset.with_text(text)).collect()
            }
            (Equivalence::Value, Some(value)) => {
                self.session.values.get_or_init(|| ValueIndex::new(dataset)).near(&value).collect()
            }
            _ => dataset.find(key.into_term().as_ref().into()).into_iter().collect(),
        };
        ids.sort_unstable();
        ids.into_iter().try_for_each(|id| bind([(slot, id)], row, &mut *emit))
    }
}

/// A dataset's numbers, dates and other typed values, sorted by a double that equal values share.
pub struct ValueIndex {
    /// Floats are kept apart, since a value is rounded to a float when it is compared with a float.
    floats: Vec<(f64, Id)>,
    others: Vec<(f64, Id)>,
}

impl ValueIndex {
    fn new(dataset: &LocalDataset) -> Self {
        let mut index = Self { floats: Vec::new(), others: Vec::new() };
        for id in dataset.ids() {
            let literal = dataset.term(id).filter(TermRef::is_literal);
            match literal.and_then(|literal| ExpressionTerm::Borrowed(literal).atomic()).filter(|value| !value.is_nan())
            {
                Some(value @ Atomic::Float(_)) => index.floats.push((magnitude(&value), id)),
                Some(value) => index.others.push((magnitude(&value), id)),
                None => {}
            }
        }
        for entries in [&mut index.floats, &mut index.others] {
            entries.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        }
        index
    }

    /// At least the terms that are equal to `value`.
    fn near(&self, value: &Atomic) -> impl Iterator<Item = Id> {
        let exact = magnitude(value);
        let rounded = (f64::from((exact as f32).next_down()), f64::from((exact as f32).next_up()));
        let among_others = if matches!(value, Atomic::Float(_)) { rounded } else { (exact, exact) };
        [(&self.floats, rounded), (&self.others, among_others)].into_iter().flat_map(|(entries, (least, most))| {
            let rest = &entries[entries.partition_point(|entry| entry.0 < least)..];
            rest.iter().take_while(move |entry| entry.0 <= most).map(|entry| entry.1)
        })
    }
}

fn magnitude(value: &Atomic) -> f64 {
    match value {
        Atomic::Boolean(value) => f64::from(*value),
        Atomic::DateTime(value, _) => value.instant(Timezone::UTC) as f64,
        Atomic::Duration(value, _) => value.months() as f64 + value.nanoseconds() as f64,
        number => number.to_f64().unwrap_or(0.0),
    }
}
