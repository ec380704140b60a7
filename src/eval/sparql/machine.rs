//! Runs pipelines. An operator binds slots of the row, passes the row on, and unbinds them again.

use std::cell::{OnceCell, RefCell};
use std::sync::Arc;

use itertools::Itertools;
use oxrdf::{Term, TermRef};
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::Environment;
use super::candidates::{ComputedIndex, ValueIndex};
use super::paths::Anchor;
use super::table::{Rows, StoredTable};
use super::value::ExpressionTerm;
use crate::error::{Error, Result};
use crate::model::with_stack;
use crate::plan::sparql::program::{Expression, Operator, Program, Slot};
use crate::sources::Sources;
use crate::sources::rdf::{Dictionary, Id, Key, LocalDataset, MergedGraph, UNBOUND};

/// The value of an outer variable that has no items: it matches no triple, and is unbound in expressions.
pub const NOTHING: Id = Id::MAX;

/// How many computed terms may pile up over the evaluations of a clause, besides what one evaluation needs.
const SPARE_TERMS: usize = 100_000;

pub type Row = SmallVec<[Id; 16]>;
pub type Ids = SmallVec<[Id; 4]>;

/// Why rows stop coming early. The row is then left as it is, so whoever goes on must have worked on a copy.
pub enum Stop {
    Enough,
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub type Flow = Result<(), Stop>;

/// Gets each row, and leaves it as it found it.
pub type Emit<'a> = dyn FnMut(&mut [Id]) -> Flow + 'a;

/// A program bound to a dataset, with all that can be kept between evaluations.
pub struct Session {
    pub program: Arc<Program>,
    pub dataset: Arc<LocalDataset>,
    /// A row with only the constants bound.
    pub empty_row: Row,
    /// The terms that the dataset does not have.
    computed: RefCell<Dictionary>,
    /// How many of them there were after the first evaluation.
    needed: Option<usize>,
    pub tables: RefCell<FxHashMap<usize, StoredTable>>,
    /// By the number of the service and the values that it was asked about.
    pub service_answers: RefCell<FxHashMap<(usize, Ids), Arc<Rows>>>,
    /// What `BNODE(text)` has made for the current solution.
    pub blank_nodes: RefCell<FxHashMap<String, Term>>,
    pub values: OnceCell<ValueIndex>,
    /// By the number of the operator and the name of the graph.
    pub computed_indexes: RefCell<FxHashMap<(usize, Id), Arc<ComputedIndex>>>,
    /// By the address of a step, its subject and its object.
    pub anchors: RefCell<FxHashMap<usize, [Anchor; 2]>>,
    /// What `fn:` functions read from.
    pub xpath_sources: OnceCell<Box<Sources>>,
}

impl Session {
    pub fn new(program: &Arc<Program>, dataset: &Arc<LocalDataset>) -> Result<Self> {
        let mut session = Self {
            program: Arc::clone(program),
            dataset: Arc::clone(dataset),
            empty_row: smallvec![UNBOUND; program.width],
            computed: RefCell::new(Dictionary::starting_at(dataset.ids().end)),
            needed: None,
            tables: RefCell::default(),
            service_answers: RefCell::default(),
            blank_nodes: RefCell::default(),
            values: OnceCell::new(),
            computed_indexes: RefCell::default(),
            anchors: RefCell::default(),
            xpath_sources: OnceCell::new(),
        };
        for (slot, term) in &program.constants {
            session.empty_row[*slot] = session.id(term.as_ref())?;
        }
        Ok(session)
    }

    pub fn serves(&self, program: &Arc<Program>, dataset: &Arc<LocalDataset>) -> bool {
        Arc::ptr_eq(&self.program, program) && Arc::ptr_eq(&self.dataset, dataset)
    }

    /// Between evaluations, drops what must not or need not be kept.
    pub fn tidy(&mut self) {
        let computed = self.computed.get_mut();
        let needed = *self.needed.get_or_insert(computed.ids().len());
        let is_full = computed.ids().len() > 2 * needed + SPARE_TERMS;
        if is_full {
            let last_constant = self.empty_row.iter().copied().max().unwrap_or(UNBOUND);
            computed.truncate(last_constant + 1);
            self.needed = None;
        }
        if is_full || self.program.is_non_deterministic() {
            self.tables.get_mut().clear();
            self.service_answers.get_mut().clear();
        }
    }

    #[inline]
    pub fn id(&self, term: TermRef) -> Result<Id> {
        let key = Key::from(term);
        self.dataset.find(key).map_or_else(|| self.computed.borrow_mut().intern(key), Ok)
    }

    pub fn id_of_value(&self, value: ExpressionTerm) -> Result<Id> {
        match value {
            ExpressionTerm::Borrowed(term) => self.id(term),
            value => self.id(value.into_term().as_ref()),
        }
    }

    /// Never empty, and without repeats.
    pub fn outer_ids(&self, items: &[Term]) -> Result<Ids> {
        match items {
            [] => Ok(smallvec![NOTHING]),
            [only] => Ok(smallvec![self.id(only.as_ref())?]),
            _ => items.iter().map(|item| self.id(item.as_ref())).process_results(|ids| ids.unique().collect()),
        }
    }

    #[inline]
    pub fn value(&self, id: Id) -> Option<ExpressionTerm<'_>> {
        match self.dataset.term(id) {
            Some(term) => Some(ExpressionTerm::Borrowed(term)),
            None => self.computed.borrow().get(id).map(|term| ExpressionTerm::Owned(term.into_owned())),
        }
    }

    #[inline]
    pub fn term(&self, id: Id) -> Option<Term> {
        self.value(id).map(ExpressionTerm::into_term)
    }
}

/// One evaluation, in one of the dataset's graphs.
#[derive(Clone, Copy)]
pub struct Machine<'a> {
    pub session: &'a Session,
    pub environment: Environment<'a>,
    pub graph: &'a MergedGraph,
    pub graph_name: Id,
    /// Tests of `EXISTS` whose outcome is taken as given.
    pub assumed: &'a [(&'a Expression, bool)],
    pub outer: &'a [Ids],
}

impl<'a> Machine<'a> {
    pub fn new(session: &'a Session, environment: Environment<'a>, outer: &'a [Ids]) -> Self {
        Self { session, environment, graph: session.dataset.default_graph(), graph_name: UNBOUND, assumed: &[], outer }
    }

    /// The constants, among them the outer variables that have one value.
    pub fn first_row(&self) -> Row {
        let mut row = Row::from_slice(&self.session.empty_row);
        for (slot, ids) in row.iter_mut().zip(self.outer) {
            if let [only] = ids[..] {
                *slot = only;
            }
        }
        row
    }

    pub fn run(&self, pipeline: &[Operator], row: &mut [Id], emit: &mut Emit) -> Flow {
        self.environment.run.cancellation.check()?;
        with_stack(|| match pipeline {
            [] => emit(row),
            [last] => self.operator(last, row, emit),
            [first, rest @ ..] => self.operator(first, row, &mut |row| self.run(rest, row, emit)),
        })
    }

    /// Whether a pipeline yields a row that passes a test.
    pub fn any(&self, pipeline: &[Operator], row: &[Id], test: impl Fn(&[Id]) -> bool) -> Result<bool> {
        let stop_if_passed = &mut |row: &mut [Id]| if test(row) { Err(Stop::Enough) } else { Ok(()) };
        match self.run(pipeline, &mut Row::from_slice(row), stop_if_passed) {
            Ok(()) => Ok(false),
            Err(Stop::Enough) => Ok(true),
            Err(Stop::Failed(error)) => Err(error),
        }
    }

    pub fn operator(&self, operator: &Operator, row: &mut [Id], emit: &mut Emit) -> Flow {
        match operator {
            Operator::Outer => self.each_outer(0, row, emit),
            Operator::Match(steps) => self.match_steps(&mut steps.iter().collect::<SmallVec<[_; 8]>>(), row, emit),
            Operator::Union(branches) => branches.iter().try_for_each(|branch| self.run(branch, row, emit)),
            Operator::Optional(pattern) => self.optional(pattern, row, emit),
            Operator::Minus { pattern, certain, uncertain } => {
                match exclusion(certain, uncertain, row, |row, test| self.any(pattern, row, test))
                    .unwrap_or(Ok(false))?
                {
                    true => Ok(()),
                    false => emit(row),
                }
            }
            Operator::Filter(condition) => match self.holds(condition, row)? {
                true => emit(row),
                false => Ok(()),
            },
            Operator::Bind(assignments) => self.assign(assignments, row, emit),
            Operator::Candidates { slot, key, equivalence } => self.candidates(*slot, key, *equivalence, row, emit),
            Operator::ComputedCandidates(join) => self.computed_candidates(join, row, emit),
            Operator::Graph { name, required, pattern } => self.in_graphs(*name, required, pattern, row, emit),
            Operator::Isolate { hidden, pattern } => {
                isolate(hidden, row, emit, |row, emit| self.run(pattern, row, emit))
            }
            Operator::Table(table) => self.table(table, row)?.join(&table.columns, row, emit),
            Operator::Forget(tables) => {
                self.session.tables.borrow_mut().retain(|number, _| !tables.contains(number));
                emit(row)
            }
            Operator::Group(group) => self.group(group, row, emit),
            Operator::Service(service) => self.service(*service, row, emit),
            Operator::Prefetch { pattern, service } => self.prefetch(pattern, *service, row, emit),
        }
    }

    fn each_outer(&self, first: Slot, row: &mut [Id], emit: &mut Emit) -> Flow {
        let Some(slot) = (first..self.outer.len()).find(|slot| row[*slot] == UNBOUND) else { return emit(row) };
        self.outer[slot].iter().try_for_each(|id| bind([(slot, *id)], row, |row| self.each_outer(slot + 1, row, emit)))
    }

    fn optional(&self, pattern: &[Operator], row: &mut [Id], emit: &mut Emit) -> Flow {
        let mut has_matched = false;
        self.run(pattern, row, &mut |row| {
            has_matched = true;
            emit(row)
        })?;
        if has_matched { Ok(()) } else { emit(row) }
    }

    pub fn assign(&self, assignments: &[(Slot, Expression)], row: &[Id], emit: &mut Emit) -> Flow {
        self.session.blank_nodes.borrow_mut().clear();
        let mut extended = Row::from_slice(row);
        for (slot, expression) in assignments {
            match (self.id(expression, &extended)?, extended[*slot]) {
                (UNBOUND, _) => {}
                (id, UNBOUND) => extended[*slot] = id,
                (id, joined) if id == joined => {}
                _ => return Ok(()),
            }
        }
        emit(&mut extended)
    }

    fn in_graphs(&self, slot: Slot, required: &[Slot], pattern: &[Operator], row: &mut [Id], emit: &mut Emit) -> Flow {
        let dataset = &self.session.dataset;
        let given = row[slot];
        let known = required.iter().map(|slot| row[*slot]).filter(|id| *id != UNBOUND);
        let fewest =
            known.take_while(|_| given == UNBOUND).map(|id| dataset.graphs_with(id)).min_by_key(|names| names.len());
        let mut in_graph = |graph_name| match dataset.named_graph(graph_name) {
            Some(graph) => {
                bind([(slot, graph_name)], row, |row| Self { graph, graph_name, ..*self }.run(pattern, row, emit))
            }
            None => Ok(()),
        };
        match fewest {
            _ if given != UNBOUND => in_graph(given),
            Some(mut names) => names.try_for_each(in_graph),
            None => dataset.graph_names().try_for_each(in_graph),
        }
    }
}

/// MINUS removes a row only for a compatible solution that shares a variable with it. `any` is asked whether the
/// pattern extends a row to one that passes a test, unless no solution could share a variable.
pub fn exclusion<T>(
    certain: &[Slot],
    uncertain: &[Slot],
    row: &[Id],
    any: impl FnOnce(&[Id], &dyn Fn(&[Id]) -> bool) -> T,
) -> Option<T> {
    if certain.iter().any(|slot| row[*slot] != UNBOUND) {
        return Some(any(row, &|_| true));
    }
    if uncertain.iter().all(|slot| row[*slot] == UNBOUND) {
        return None;
    }
    let mut without = Row::from_slice(row);
    uncertain.iter().for_each(|slot| without[*slot] = UNBOUND);
    Some(any(&without, &|other| {
        let mut shared = uncertain.iter().filter(|slot| row[**slot] != UNBOUND && other[**slot] != UNBOUND).peekable();
        shared.peek().is_some() && shared.all(|slot| row[*slot] == other[*slot])
    }))
}

/// Runs a pattern without the `hidden` slots, and joins them in afterwards.
pub fn isolate(hidden: &[Slot], row: &[Id], emit: &mut Emit, run: impl FnOnce(&mut [Id], &mut Emit) -> Flow) -> Flow {
    let mut without = Row::from_slice(row);
    hidden.iter().for_each(|slot| without[*slot] = UNBOUND);
    run(&mut without, &mut |found| bind(hidden.iter().map(|slot| (*slot, row[*slot])), found, &mut *emit))
}

/// Goes on with the row joined to some values, unless they contradict it.
#[inline]
pub fn bind(
    values: impl IntoIterator<Item = (Slot, Id)>,
    row: &mut [Id],
    then: impl FnOnce(&mut [Id]) -> Flow,
) -> Flow {
    let mut newly_bound = SmallVec::<[Slot; 4]>::new();
    let is_compatible = values.into_iter().all(|(slot, id)| {
        if row[slot] == UNBOUND {
            row[slot] = id;
            newly_bound.push(slot);
        }
        id == UNBOUND || row[slot] == id
    });
    if is_compatible {
        then(row)?;
    }
    newly_bound.iter().for_each(|slot| row[*slot] = UNBOUND);
    Ok(())
}
