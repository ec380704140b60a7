//! Runs a plan, one file per construct.

mod calls;
mod comparison;
mod constructors;
mod content;
mod conversion;
mod embedded;
mod expression;
mod flwor;
mod globals;
mod hints;
mod host;
mod index;
mod lookahead;
mod operators;
mod parallel;
mod path;
mod r2rml;
mod recording;
mod shard;
mod sink;
mod sorting;
pub mod sparql;
pub mod sql;
mod stream;
mod template;
mod window;

use std::any::Any;
use std::cell::RefCell;
use std::sync::{Mutex, OnceLock};

use rustc_hash::FxHashSet;

pub use self::sink::{Abilities, Sink};
pub use self::template::{OnInvalid, Reject};
use crate::error::Result;
use crate::functions::Focus;
use crate::model::atomic::Timezone;
use crate::model::name::Fingerprint;
use crate::model::{Item, Origin, QName, Sequence, Text};
use crate::plan::{Body, Program, Slot, StateId};
use crate::sources::Sources;
use crate::sources::resolver::Location;

/// What the caller gives a run, besides its sources.
#[derive(Default)]
pub struct Inputs {
    pub context: Option<Input>,
    pub variables: Vec<(QName, Sequence)>,
    pub on_invalid: OnInvalid,
    /// 0 counts as 1.
    pub threads: usize,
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
    program.shard.iter().for_each(|shard| sources.rdf.number_blank_nodes_from(shard.first_number()));
    let now = sources.run.clock.now();
    let run = Run {
        program,
        sources,
        inputs,
        timezone: Timezone::from_minutes((now.offset().local_minus_utc() / 60) as i16),
        // The last is the context item.
        globals: (0..=program.globals.len()).map(|_| OnceLock::new()).collect(),
        initializing: Mutex::new(()),
    };
    let mut observer = |notice| observer(notice);
    let mut evaluator = Evaluator { observer: Some(&mut observer), may_batch: true, ..Evaluator::new(&run) };
    evaluator.check_inputs()?;
    evaluator.in_frame(&program.main, |evaluator| evaluator.push(&program.main.expression, sink))
}

/// Calls a built-in function outside any program.
fn call_alone(callee: &crate::plan::Callee, arguments: &mut [Sequence], sources: &Sources) -> Result<Sequence> {
    static EMPTY: std::sync::LazyLock<Program> = std::sync::LazyLock::new(Program::default);
    let (inputs, globals) = (&Inputs::default(), vec![OnceLock::new()]);
    let run = Run { program: &EMPTY, sources, inputs, timezone: Timezone::UTC, globals, initializing: Mutex::new(()) };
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
}

/// Numbers blank nodes and trees. Each batch and each global variable has a scope of its own, so that the numbers
/// do not depend on which thread gets there first.
#[derive(Clone, Copy)]
struct Numbering {
    scope: u64,
    trees: u64,
    blank_nodes: u64,
}

impl Numbering {
    fn new(scope: u64) -> Self {
        Self { scope, trees: 0, blank_nodes: 0 }
    }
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
    mapped_row: sql::MappedRow,
    /// The names, each with its file, that need no further hint.
    checked_names: RefCell<FxHashSet<(Text, Fingerprint)>>,
    focus: Option<Focus>,
    call_depth: usize,
    numbering: Numbering,
    /// For within the loops that shards divide, while none of them is running.
    shard_numbering: Option<Numbering>,
    states: Vec<Option<Box<dyn Any>>>,
    /// Buffers for templates, kept to spare their allocation.
    spare_terms: Vec<template::Terms>,
    /// The global variables that this thread is in the middle of.
    initializing: Vec<usize>,
    /// Whether a loop may split into batches here. It may not within a batch or a global variable.
    may_batch: bool,
    endpoints: sparql::EndpointAnswers,
    /// Whether this evaluation only finds out what endpoints will be asked.
    is_rehearsing: bool,
    /// A worker has none, and keeps its notices for the thread that has.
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
            mapped_row: sql::MappedRow::default(),
            checked_names: RefCell::default(),
            focus: None,
            call_depth: 0,
            numbering: Numbering::new(run.globals.len() as u64),
            shard_numbering: None,
            states: (0..run.program.states).map(|_| None).collect(),
            spare_terms: Vec::new(),
            initializing: Vec::new(),
            may_batch: false,
            endpoints: sparql::EndpointAnswers::default(),
            is_rehearsing: false,
            observer: None,
            notices: Vec::new(),
        }
    }

    /// Fails once the run has been stopped.
    #[inline]
    fn check_running(&self) -> Result<()> {
        self.run.sources.run.cancellation.check()
    }

    fn warn(&self, warning: String) {
        self.run.sources.run.warnings.add(warning);
    }

    #[inline]
    fn local(&self, slot: Slot) -> &Sequence {
        &self.stack[self.base + slot]
    }

    #[inline]
    fn set(&mut self, slot: Slot, value: impl Into<Sequence>) {
        self.stack[self.base + slot] = value.into();
    }

    /// Works in a new frame, with no focus.
    fn in_frame<T>(&mut self, body: &Body, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let outer = (std::mem::replace(&mut self.base, self.stack.len()), self.focus.take());
        self.stack.resize(self.base + body.slots, Sequence::EMPTY);
        let outcome = work(self);
        self.stack.truncate(self.base);
        (self.base, self.focus) = outer;
        outcome
    }

    /// Lets `work` change the focus, and puts it back afterwards.
    #[inline]
    fn refocusing<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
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

    fn next_origin(&mut self) -> Origin {
        self.numbering.trees += 1;
        Origin {
            number: (u128::from(self.numbering.scope) << 40) + u128::from(self.numbering.trees),
            ..Origin::default()
        }
    }

    /// Appends the label of a new blank node.
    fn push_fresh_label(&mut self, label: &mut String) {
        let mut digits = itoa::Buffer::new();
        self.numbering.blank_nodes += 1;
        label.push_str(&self.run.sources.rdf.blank_node_prefix);
        match self.numbering.scope.checked_sub(self.run.globals.len() as u64) {
            Some(0) => label.push('b'),
            Some(batch) => label.extend(["b", digits.format(batch), "_"]),
            None => label.extend(["g", digits.format(self.numbering.scope), "_"]),
        }
        label.push_str(digits.format(self.numbering.blank_nodes));
    }

    fn notify(&mut self, notice: Notice) -> Result<()> {
        match &mut self.observer {
            _ if self.is_rehearsing => Ok(()),
            Some(observer) => observer(notice),
            None => {
                self.notices.push(notice);
                Ok(())
            }
        }
    }
}
