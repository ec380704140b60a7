//! Property paths.

use std::convert::Infallible;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::machine::{Emit, Flow, Machine, NOTHING, bind};
use crate::plan::sparql::program::{Path, Slot, Step};
use crate::sources::rdf::{Id, UNBOUND};

type Nodes = IndexSet<Id, FxBuildHasher>;

/// How many nodes the searches for one node must have visited before all that it is connected to is looked for.
const LEAST_VISITS: usize = 64;

/// What is known of one end of a repeated path, from the rows in which that end was the same node.
#[derive(Default)]
pub struct Anchor {
    /// The name of the graph, and the node.
    place: (Id, Id),
    visits: usize,
    /// How many visits the last attempt at `connected` was allowed.
    allowed: usize,
    connected: Option<Nodes>,
}

impl Machine<'_> {
    pub fn match_path(&self, step: &Step, path: &Path, row: &mut [Id], emit: &mut Emit) -> Flow {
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
            let is_test = row[from] != UNBOUND && row[to] != UNBOUND;
            let (target, mut found) = (row[to], |end| bind([(from, start), (to, end)], row, &mut *emit));
            match path {
                Path::Repeat { may_repeat: true, .. } if is_test && self.is_connected(step, path, start, target) => {
                    found(target)?
                }
                Path::Repeat { may_repeat: true, .. } if is_test => {}
                _ => {
                    self.search(path, start, forward, &mut ends, &mut found)?;
                }
            }
        }
        Ok(())
    }

    /// Searches from the subject. Where many rows share an end, it finds once all that this end is connected to, at
    /// no more cost than the searches so far have had.
    fn is_connected(&self, step: &Step, path: &Path, subject: Id, object: Id) -> bool {
        let mut known = self.session.anchors.borrow_mut();
        let (anchors, ends) = (known.entry(std::ptr::from_ref(step).addr()).or_default(), [subject, object]);
        for (index, anchor) in anchors.iter_mut().enumerate() {
            let place = (self.graph_name, ends[index]);
            if anchor.place != place {
                *anchor = Anchor { place, ..Anchor::default() };
            }
            if anchor.connected.is_none() && anchor.visits > LEAST_VISITS.max(2 * anchor.allowed) {
                anchor.allowed = anchor.visits;
                let mut left = anchor.allowed;
                let mut within_allowance = |_| left.checked_sub(1).map(|fewer| left = fewer).ok_or(());
                anchor.connected =
                    self.search(path, ends[index], index == 0, &mut Vec::new(), &mut within_allowance).ok();
            }
            if let Some(connected) = &anchor.connected {
                return connected.contains(&ends[1 - index]);
            }
        }
        let mut visits = 0;
        let mut until_object = |node| {
            visits += 1;
            if node == object { Err(()) } else { Ok(()) }
        };
        let is_found = self.search(path, subject, true, &mut Vec::new(), &mut until_object).is_err();
        anchors.iter_mut().for_each(|anchor| anchor.visits += visits);
        is_found
    }

    /// Visits the nodes that a path leads to as they are found, so that it can stop early. Gives them too, if the path
    /// repeats. `found` is an empty list to work in.
    fn search<E>(
        &self,
        path: &Path,
        start: Id,
        forward: bool,
        found: &mut Vec<Id>,
        visit: &mut dyn FnMut(Id) -> Result<(), E>,
    ) -> Result<Nodes, E> {
        let mut reached = Nodes::default();
        let Path::Repeat { path, may_skip, may_repeat } = path else {
            self.follow(path, start, forward, found);
            return found.drain(..).try_for_each(visit).map(|()| reached);
        };
        found.extend(may_skip.then_some(start));
        self.follow(path, start, forward, found);
        // Breadth first: the nodes of `reached` from this index on have not been followed yet.
        let mut next = usize::from(*may_skip);
        loop {
            found.drain(..).filter(|node| reached.insert(*node)).try_for_each(&mut *visit)?;
            let Some(&node) = reached.get_index(next).filter(|_| *may_repeat) else { return Ok(reached) };
            self.follow(path, node, forward, found);
            next += 1;
        }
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
            Path::Repeat { .. } => {
                let Ok(reached) = self.search::<Infallible>(path, start, forward, &mut Vec::new(), &mut |_| Ok(()));
                ends.extend(reached);
            }
        }
    }
}
