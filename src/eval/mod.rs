//! Runs a plan, one file per construct.

mod at_hand;
mod blocking;
mod builtins;
mod calls;
mod comparison;
mod constructors;
mod content;
mod conversion;
mod embedded;
mod expression;
mod flwor;
mod frames;
mod globals;
mod hints;
mod host;
mod join;
mod memo;
mod numbering;
mod operators;
mod parallel;
mod path;
mod prefetch;
mod r2rml;
mod recording;
mod scalar;
mod shard;
mod sink;
pub mod sparql;
mod spill;
pub mod sql;
mod stream;
mod template;
mod window;

use std::any::Any;
use std::cell::RefCell;
use std::sync::{Mutex, OnceLock, PoisonError};

use rustc_hash::FxHashSet;

use self::numbering::Numbering;
pub use self::sink::{Abilities, Sink};
pub use self::template::{OnInvalid, Reject};
use crate::error::{Result, Span};
use crate::functions::{Bookmarks, Focus};
use crate::model::atomic::Timezone;
use crate::model::name::Fingerprint;
use crate::model::{Item, QName, Sequence, Text};
use crate::plan::{Body, ExprId, Program, Slot, StateId};
use crate::run::SkippedRecord;
use crate::sources::Sources;
use crate::sources::resolver::Location;

/// The share of the memory limit that one sort, grouping or join may take.
const SPILL_SHARE: u64 = 5;

/// What the caller gives a run, besides its sources.
#[derive(Default)]
pub struct Inputs {
    pub context: Option<Input>,
    pub variables: Vec<(QName, Sequence)>,
    pub on_invalid: OnInvalid,
    /// 0 counts as 1.
    pub threads: usize,
    /// In bytes. Sorts, groups and joins go on on disk past a share of it.
    pub memory_limit: Option<u64>,
}

/// The context item.
pub enum Input {
    Item(Item),
    /// A document that is not read before it is needed, and then perhaps only a batch at a time.
    Document(Location),
}

/// What a run has to tell besides its result, in the order it happened.
pub enum Notice {
    Trace(String),
    Reject(Box<Reject>),
    /// These come last, in the order of their places.
    Skipped(Box<SkippedRecord>),
}

pub type Observer<'a> = dyn FnMut(Notice) -> Result<()> + 'a;

/// Runs a program, pushing its result into a sink.
pub fn run(
    program: &Program,
    sources: &Sources,
    inputs: &Inputs,
    sink: &mut dyn Sink,
    observer: &mut Observer<'_>,
) -> Result<()> {
    if let Some(shard) = program.shard {
        sources.rdf.number_blank_nodes_from(shard.first_number());
    }
    let now = sources.run.clock.now();
    let run = Run {
        program,
        sources,
        inputs,
        timezone: Timezone::from_minutes((now.offset().local_minus_utc() / 60) as i16),
        // The last is the context item.
        globals: (0..=program.globals.len()).map(|_| OnceLock::new()).collect(),
        initializing: Mutex::new(()),
        shared_states: (0..program.states).map(|_| Mutex::default()).collect(),
    };
    let mut observer = |notice| observer(notice);
    let mut evaluator = Evaluator { observer: Some(&mut observer), mode: Mode::Outermost, ..Evaluator::new(&run) };
    evaluator.check_inputs()?;
    sql::expect_reads(program, &sources.databases);
    evaluator.in_frame(&program.main, |evaluator| evaluator.push(&program.main.expression, sink))?;
    sources.databases.check_snapshots()
}

/// Calls a built-in function outside any program.
fn call_alone(callee: &crate::plan::Callee, arguments: &mut [Sequence], sources: &Sources) -> Result<Sequence> {
    static EMPTY: std::sync::LazyLock<Program> = std::sync::LazyLock::new(Program::default);
    let (inputs, globals) = (&Inputs::default(), vec![OnceLock::new()]);
    let run = Run {
        program: &EMPTY,
        sources,
        inputs,
        timezone: Timezone::UTC,
        globals,
        initializing: Mutex::new(()),
        shared_states: Vec::new(),
    };
    let mut evaluator = Evaluator::new(&run);
    let function = Item::Function(evaluator.function_item(callee));
    evaluator.apply(&function, arguments)
}

/// What the threads of a run share.
struct Run<'a> {
    program: &'a Program,
    sources: &'a Sources,
    inputs: &'a Inputs,
    timezone: Timezone,
    globals: Vec<OnceLock<Result<Sequence>>>,
    /// Held while any global variable is worked out, so that two threads cannot wait for each other.
    initializing: Mutex<()>,
    /// What a node of the plan keeps for all threads.
    shared_states: Vec<Mutex<Option<Box<dyn Any + Send>>>>,
}

/// What part of a run an evaluator is working on.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    /// The main body, outside any batch. Only here may a loop hand its batches to other threads.
    Outermost,
    /// A batch of a loop, or the value of a global variable.
    Nested,
    /// Turns of a loop that are run ahead of their time, only to learn what they will ask an endpoint.
    Prefetching,
}

/// One thread's part of a run.
struct Evaluator<'a> {
    run: &'a Run<'a>,
    /// The frames of the bodies being evaluated. The innermost starts at `base`.
    stack: Vec<Sequence>,
    base: usize,
    /// Where in the stack the variables of the running `for` clauses are, the innermost last.
    loop_variables: Vec<usize>,
    /// The running SQL clauses, each with the start of its frame.
    sql_loops: Vec<(StateId, usize)>,
    /// The sources of the loops that have had their first long run.
    long_loops: FxHashSet<ExprId>,
    mapped_row: sql::MappedRow,
    /// The names that a step or a look-up has missed and that have been checked for a near miss, each with its file.
    checked_names: RefCell<FxHashSet<(Text, Fingerprint)>>,
    warned: RefCell<FxHashSet<(Span, &'static str)>>,
    focus: Option<Focus>,
    /// The foci of the callers that had one, while their callees run.
    outer_foci: Vec<Focus>,
    /// The value that [`scalar::Scalar::Waiting`] stands for.
    waiting: Sequence,
    call_depth: usize,
    bookmarks: Bookmarks,
    numbering: Numbering,
    /// Where this shard's own numbering stopped at the end of the last divided loop. The next divided loop goes on there.
    shard_numbering: Option<Numbering>,
    states: Vec<Option<Box<dyn Any>>>,
    /// Buffers for templates, kept to spare their allocation.
    spare_terms: Vec<template::Terms>,
    spare_tuple: Vec<Sequence>,
    /// Whether it is building an index that other threads may be waiting for.
    is_indexing: bool,
    /// The global variables that this thread is in the middle of.
    initializing: Vec<usize>,
    mode: Mode,
    endpoints: sparql::EndpointAnswers,
    /// A worker has no observer, and keeps its notices for the main thread.
    observer: Option<&'a mut Observer<'a>>,
    notices: Vec<Notice>,
}

impl<'a> Evaluator<'a> {
    fn new(run: &'a Run<'a>) -> Self {
        Self {
            run,
            stack: Vec::new(),
            base: 0,
            loop_variables: Vec::new(),
            sql_loops: Vec::new(),
            long_loops: FxHashSet::default(),
            mapped_row: sql::MappedRow::default(),
            checked_names: RefCell::default(),
            warned: RefCell::default(),
            focus: None,
            outer_foci: Vec::new(),
            waiting: Sequence::EMPTY,
            call_depth: 0,
            bookmarks: Bookmarks::default(),
            numbering: Numbering::new(run.globals.len() as u64),
            shard_numbering: None,
            states: (0..run.program.states).map(|_| None).collect(),
            spare_terms: Vec::new(),
            spare_tuple: Vec::new(),
            is_indexing: false,
            initializing: Vec::new(),
            mode: Mode::Nested,
            endpoints: sparql::EndpointAnswers::default(),
            observer: None,
            notices: Vec::new(),
        }
    }

    /// Fails once the run has been stopped.
    #[inline]
    fn check_running(&self) -> Result<()> {
        #[cfg(test)]
        self.run.sources.run.steps.take_one()?;
        self.run.sources.run.cancellation.check()
    }

    fn warn(&self, warning: String) {
        self.run.sources.run.warnings.add(warning);
    }

    /// For a warning that a loop may give on every turn.
    #[cold]
    fn warn_once_at(&self, span: Span, warning: &'static str) {
        if self.warned.borrow_mut().insert((span, warning)) {
            let place = self.run.program.texts.place(span).map(|place| format!("{place}: ")).unwrap_or_default();
            self.warn(format!("{place}{warning}"));
        }
    }

    #[inline]
    fn local(&self, slot: Slot) -> &Sequence {
        &self.stack[self.base + slot]
    }

    #[inline]
    fn set(&mut self, slot: Slot, value: impl Into<Sequence>) {
        std::mem::replace(&mut self.stack[self.base + slot], value.into()).discard();
    }

    /// Works in a new frame, with no focus.
    fn in_frame<T>(&mut self, body: &Body, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer_base = std::mem::replace(&mut self.base, self.stack.len());
        self.stack.resize(self.base + body.slots, Sequence::EMPTY);
        let outcome = self.refocusing(work);
        self.stack.truncate(self.base);
        self.base = outer_base;
        outcome
    }

    fn in_mode<T>(&mut self, mode: Mode, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.mode, mode);
        let outcome = work(self);
        self.mode = outer;
        outcome
    }

    fn is_prefetching(&self) -> bool {
        self.mode == Mode::Prefetching
    }

    /// Starts `work` with no focus, and puts the focus back afterwards.
    #[inline]
    fn refocusing<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.focus.take();
        let outcome = work(self);
        self.focus = outer;
        outcome
    }

    /// Lends out a node's state. If the node is entered again meanwhile, that evaluation starts with a fresh one.
    fn with_state<S: Any + Default, T>(&mut self, id: StateId, work: impl FnOnce(&mut Self, &mut S) -> T) -> T {
        let mut state: Box<S> = self.states[id.0].take().and_then(|kept| kept.downcast().ok()).unwrap_or_default();
        let outcome = work(self, &mut state);
        self.states[id.0] = Some(state);
        outcome
    }

    /// Lends out the state that a node keeps for all threads. `work` must not evaluate anything, since others wait.
    fn with_shared_state<S: Any + Default + Send, T>(&self, id: StateId, work: impl FnOnce(&mut S) -> T) -> T {
        let mut place = self.run.shared_states[id.0].lock().unwrap_or_else(PoisonError::into_inner);
        let mut state: Box<S> = place.take().and_then(|kept| kept.downcast().ok()).unwrap_or_default();
        let outcome = work(&mut state);
        *place = Some(state);
        outcome
    }

    /// The bytes that one sort, grouping or join may hold in memory.
    fn spill_budget(&self) -> usize {
        self.run.inputs.memory_limit.and_then(|limit| usize::try_from(limit / SPILL_SHARE).ok()).unwrap_or(usize::MAX)
    }

    fn notify(&mut self, notice: Notice) -> Result<()> {
        match &mut self.observer {
            _ if self.mode == Mode::Prefetching => Ok(()),
            Some(observer) => observer(notice),
            None => {
                self.notices.push(notice);
                Ok(())
            }
        }
    }
}
