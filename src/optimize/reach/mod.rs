//! Follows the nodes of a streamed document through a program, to see whether it could tell that they are streamed.
//!
//! A batch holds whole records, and copies of their ancestors that have only names and attributes. So a program can
//! tell by looking outside a record, or by meeting two copies of one node: an ancestor in two batches, or a record that
//! two runs of the loop have read, or that another expression has read too.
//!
//! Guarantee: if [`check`] passes, the program does none of these on any input. Every body and every operand is
//! visited, a node that goes where it cannot be followed is an obstacle, and a loop that was not met is refused.

mod nodes;

use rustc_hash::{FxHashMap, FxHashSet};

use self::nodes::{Checked, LOOKS_OUTSIDE, Nodes, Spread, refuse};
use super::facts::ProgramFacts;
use crate::error::Span;
use crate::functions::Effects;
use crate::model::types::{ItemType, NodeTest};
use crate::model::{Axis, with_stack};
use crate::plan::{
    Body, BuiltinFunction, Callee, Candidates, CheckMode, Clause, Expr, ExprId, ExprKind, Flwor, Gives, Header,
    Implied, Obstacle, Predicate, Program, Step, Window,
};

/// A loop that might stream.
#[derive(Clone, Copy)]
pub struct Loop {
    /// The path that it goes over.
    pub source: ExprId,
    pub span: Span,
    pub may_run_twice: bool,
    /// Whether nothing else in the program reads XML documents.
    pub is_only_reader: bool,
    pub header: Option<Header>,
}

/// What a stream must take care of.
pub struct Needs {
    /// Whether the ids of its nodes are used.
    pub stable_ids: bool,
}

/// Checks a loop, for records that are found by so many steps of its path. With 0, they are whole files.
pub fn check(
    program: &Program,
    facts: &ProgramFacts,
    target: Loop,
    record_steps: usize,
) -> Result<Needs, Vec<Obstacle>> {
    let mut analysis = Analysis {
        program,
        target,
        record_steps,
        widest: if target.may_run_twice { Spread::SeveralRuns } else { Spread::OneRun },
        results: FxHashMap::default(),
        entered: FxHashSet::default(),
        has_grown: true,
        has_met_target: false,
        needs: Needs { stable_ids: false },
        obstacles: Vec::new(),
    };
    while std::mem::take(&mut analysis.has_grown) {
        analysis.entered.clear();
        let checked = analysis.all_bodies(facts);
        analysis.note(checked);
    }
    if analysis.obstacles.is_empty() && !analysis.has_met_target {
        analysis.note::<()>(refuse(target.span, "its records could not be followed"));
    }
    if analysis.obstacles.is_empty() { Ok(analysis.needs) } else { Err(analysis.obstacles) }
}

/// A body, and what it is given.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Invocation {
    Global(usize),
    Function(usize, Vec<Nodes>),
}

struct Analysis<'p> {
    program: &'p Program,
    target: Loop,
    record_steps: usize,
    /// As far as any two nodes of the loop can be spread.
    widest: Spread,
    /// What is known so far of each result. The analysis is repeated until none grows.
    results: FxHashMap<Invocation, Nodes>,
    entered: FxHashSet<Invocation>,
    has_grown: bool,
    has_met_target: bool,
    needs: Needs,
    obstacles: Vec<Obstacle>,
}

struct Frame {
    slots: Vec<Nodes>,
    focus: Nodes,
}

impl Analysis<'_> {
    fn all_bodies(&mut self, facts: &ProgramFacts) -> Checked<()> {
        let program = self.program;
        self.body(&program.main, &[]).read(program.main.expression.span)?;
        for index in 0..program.globals.len() {
            self.global(index);
        }
        if let Some(body) = &program.context_item.default {
            self.body(body, &[]).lost(body.expression.span)?;
        }
        for (index, function) in program.functions.iter().enumerate() {
            let result = self.function(index, vec![Nodes::FOREIGN; function.signature.parameters.len()])?;
            if facts.can_be_an_item(index) {
                result.lost(function.body.expression.span)?;
            }
        }
        Ok(())
    }

    fn body(&mut self, body: &Body, arguments: &[Nodes]) -> Nodes {
        // A captured variable or an error's value holds no streamed node, but may hold any other node.
        let slots = (0..body.slots).map(|slot| arguments.get(slot).copied().unwrap_or(Nodes::FOREIGN)).collect();
        self.value(&body.expression, &mut Frame { slots, focus: Nodes::NONE })
    }

    fn enter(&mut self, invocation: Invocation, body: &Body, arguments: &[Nodes]) -> Nodes {
        let known = self.results.get(&invocation).copied().unwrap_or_default();
        if !self.entered.insert(invocation.clone()) {
            return known;
        }
        let result = self.body(body, arguments).or(known);
        self.has_grown |= result != known;
        self.results.insert(invocation, result);
        result
    }

    fn global(&mut self, index: usize) -> Nodes {
        let global = &self.program.globals[index];
        let given = Nodes { foreign: global.is_external, ..Nodes::NONE };
        let Some(body) = &global.value else { return given };
        self.enter(Invocation::Global(index), body, &[]).or(given)
    }

    fn function(&mut self, index: usize, arguments: Vec<Nodes>) -> Checked<Nodes> {
        let function = &self.program.functions[index];
        let result = self.enter(Invocation::Function(index, arguments.clone()), &function.body, &arguments);
        converted(result, &function.signature.result.item, function.body.expression.span)
    }

    /// The results of an expression for each of the items as its focus.
    fn focused(&mut self, expression: &Expr, items: Nodes, frame: &mut Frame) -> Nodes {
        let outer = std::mem::replace(&mut frame.focus, items.single());
        let value = self.value(expression, frame);
        frame.focus = outer;
        value.gathered(self.widest)
    }

    fn filtered(&mut self, items: Nodes, predicates: &[Predicate], frame: &mut Frame) -> Nodes {
        for predicate in predicates {
            self.focused(&predicate.test, items, frame);
        }
        items
    }

    /// The values of all direct subexpressions together. None of those has a focus or a variable of its own.
    fn operands(&mut self, expression: &Expr, frame: &mut Frame) -> Nodes {
        let mut all = Nodes::NONE;
        expression.children(&mut |child, _| all = all.and(self.value(child, frame), self.widest));
        all
    }

    /// The value of whichever branch is taken.
    fn one_of<'e>(&mut self, branches: impl IntoIterator<Item = &'e Expr>, frame: &mut Frame) -> Nodes {
        branches.into_iter().fold(Nodes::NONE, |any, branch| any.or(self.value(branch, frame)))
    }

    /// Goes on past an obstacle as if its value were empty, so that the others are found too.
    fn note<T: Default>(&mut self, checked: Checked<T>) -> T {
        checked.unwrap_or_else(|obstacle| {
            if self.obstacles.iter().all(|known| known.culprit != obstacle.culprit) {
                self.obstacles.push(obstacle);
            }
            T::default()
        })
    }

    fn value(&mut self, expression: &Expr, frame: &mut Frame) -> Nodes {
        let checked = self.checked_value(expression, frame);
        self.note(checked)
    }

    fn checked_value(&mut self, expression: &Expr, frame: &mut Frame) -> Checked<Nodes> {
        use ExprKind as Kind;
        let span = expression.span;
        with_stack(|| match &*expression.kind {
            Kind::Local(slot) => Ok(frame.slots[*slot]),
            Kind::Global(index) => Ok(self.global(*index)),
            Kind::ContextItem => Ok(frame.focus),
            Kind::InitialItem => Ok(Nodes::FOREIGN),
            Kind::InitialFocus(inner) => Ok(self.focused(inner, Nodes::FOREIGN, frame)),
            Kind::Let(slot, value, body) => {
                frame.slots[*slot] = self.value(value, frame);
                Ok(self.value(body, frame))
            }
            Kind::Typeswitch(slot, operand, cases) => {
                frame.slots[*slot] = self.value(operand, frame);
                Ok(self.one_of(cases.iter().map(|(_, body)| body), frame))
            }
            Kind::Quantified { slot, source, condition, .. } => {
                frame.slots[*slot] = self.value(source, frame).single();
                self.value(condition, frame);
                Ok(Nodes::NONE)
            }
            Kind::If(condition, then, otherwise) => {
                self.value(condition, frame);
                Ok(self.one_of([then, otherwise], frame))
            }
            Kind::Switch { operand, cases, default, .. } => {
                self.one_of(cases.iter().flat_map(|(values, _)| values).chain([operand]), frame).read(span)?;
                Ok(self.one_of(cases.iter().map(|(_, body)| body).chain([default]), frame))
            }
            Kind::Try(attempt, catches) => {
                Ok(self.one_of([attempt].into_iter().chain(catches.iter().map(|catch| &catch.body)), frame))
            }
            Kind::Flwor(flwor) => self.flwor(flwor, frame),
            Kind::Root(operand) => {
                let nodes = self.value(operand, frame);
                Ok(self.roots(nodes))
            }
            Kind::Path(start, steps) => {
                let start = self.value(start, frame);
                steps.iter().try_fold(start, |nodes, step| self.step(nodes, step, span, frame))
            }
            Kind::Slash(left, right) => {
                let nodes = self.value(left, frame);
                self.focused(right, nodes, frame).compared(span)
            }
            Kind::Each(left, right) => {
                let items = self.value(left, frame);
                Ok(self.focused(right, items, frame))
            }
            Kind::Filter(items, predicate) => {
                let items = self.value(items, frame);
                Ok(self.filtered(items, std::slice::from_ref(predicate), frame))
            }
            Kind::AmongSiblings(nodes, predicates) => {
                let nodes = self.value(nodes, frame);
                // It tells siblings by their parent.
                self.step(nodes, &Step::new(Axis::Parent, NodeTest::Any, Vec::new()), span, frame)?;
                Ok(self.filtered(nodes, predicates, frame))
            }
            Kind::Candidates(candidates) => self.candidates(candidates, frame),
            // Only a later pass makes it.
            Kind::Beside(_) => refuse(span, LOOKS_OUTSIDE),
            Kind::Set(..) => self.operands(expression, frame).compared(span),
            Kind::ComparePositions(..) => self.operands(expression, frame).compared(span).and(Ok(Nodes::NONE)),
            // The `is` that an identity serves stays in the plan, and is checked there.
            Kind::And(..) | Kind::Or(..) | Kind::InstanceOf(..) | Kind::Identity(_) => {
                self.operands(expression, frame);
                Ok(Nodes::NONE)
            }
            Kind::Check(operand, check) if check.mode == CheckMode::Convert => {
                converted(self.value(operand, frame), &check.wanted.item, span)
            }
            Kind::Sequence(_) | Kind::Check(..) | Kind::Memo { .. } => Ok(self.operands(expression, frame)),
            // An array may be atomised later, and the nodes in it with it.
            Kind::Map(_) | Kind::SquareArray(_) | Kind::CurlyArray(_) | Kind::Lookup(..) => {
                self.operands(expression, frame).read(span)
            }
            Kind::Call(Callee::Builtin(function, _), arguments) => self.builtin(function, arguments, span, frame),
            Kind::Call(Callee::User(index), arguments) => {
                let mut given = Vec::new();
                for (argument, wanted) in arguments.iter().zip(&self.program.functions[*index].signature.parameters) {
                    given.push(converted(self.value(argument, frame), &wanted.item, argument.span)?);
                }
                self.function(*index, given)
            }
            Kind::FunctionReference(Callee::Builtin(function, _)) if function.uses_focus() => frame.focus.lost(span),
            Kind::FunctionReference(Callee::User(index)) | Kind::Closure(index, _) => {
                let arity = self.program.functions[*index].signature.parameters.len();
                self.operands(expression, frame).or(self.function(*index, vec![Nodes::FOREIGN; arity])?).lost(span)
            }
            Kind::DynamicCall(..) if expression.calls_custom_function() => {
                self.operands(expression, frame).consumed(span)
            }
            Kind::DynamicCall(..) | Kind::Partial(..) => self.operands(expression, frame).lost(span),
            Kind::Constant(_)
            | Kind::FunctionReference(Callee::Builtin(..) | Callee::Cast(_))
            | Kind::Call(Callee::Cast(_), _)
            | Kind::Compare(_)
            | Kind::Arithmetic(..)
            | Kind::Sign { .. }
            | Kind::Range(..)
            | Kind::Cast(..)
            | Kind::Castable(..)
            | Kind::Interpolated(_)
            | Kind::Element(_)
            | Kind::Document(..)
            | Kind::Leaf { .. }
            | Kind::Construct(_) => self.operands(expression, frame).consumed(span),
            // It copies whole trees, but only those of row elements.
            Kind::FreshCopy(operand) => self.value(operand, frame).lost(span).and(Ok(Nodes::NONE)),
        })
    }

    fn candidates(
        &mut self,
        Candidates { source, slot, key, probes, gives, .. }: &Candidates,
        frame: &mut Frame,
    ) -> Checked<Nodes> {
        let items = self.value(source, frame);
        let items = if *gives == Gives::PositionsByPosition { Nodes::NONE } else { items };
        let keys = match slot {
            Some(slot) => {
                frame.slots[*slot] = items.single();
                self.value(key, frame)
            }
            None => self.focused(key, items, frame),
        };
        keys.read(key.span)?;
        for probe in probes {
            self.value(probe, frame).read(probe.span)?;
        }
        Ok(if *gives == Gives::Items { items } else { Nodes::NONE })
    }

    fn records_are_files(&self) -> bool {
        self.record_steps == 0
    }

    fn roots(&self, nodes: Nodes) -> Nodes {
        if self.records_are_files() { nodes } else { nodes.roots() }
    }

    fn step(&mut self, from: Nodes, step: &Step, span: Span, frame: &mut Frame) -> Checked<Nodes> {
        let to = if self.records_are_files() { Some(from) } else { from.along(step.axis) };
        let Some(to) = to else { return refuse(span, LOOKS_OUTSIDE) };
        self.filtered(to, &step.predicates, frame).compared(span)
    }

    /// The items that the loop under test gives.
    fn records(&mut self, source: &Expr, frame: &mut Frame) -> Checked<Nodes> {
        self.has_met_target = true;
        // Streamed nodes can be at hand here only through recursion, and their batch is then no longer the current one.
        for nodes in frame.slots.iter_mut().chain([&mut frame.focus]) {
            *nodes = nodes.spread_over(Spread::OneBatch);
        }
        let (start, steps) = match &*source.kind {
            ExprKind::Path(start, steps) => (start, &steps[..]),
            _ => (source, &[][..]),
        };
        self.value(start, frame);
        if self.target.header == Some(Header::AttributeOfRoot) {
            return Ok(Nodes { ancestors_attributes: true, ..Nodes::NONE });
        }
        let (down, within) = steps.split_at(self.record_steps);
        for (taken, step) in (1..).zip(down) {
            self.filtered(if taken == down.len() { Nodes::RECORD } else { Nodes::ANCESTOR }, &step.predicates, frame);
        }
        let items = within.iter().try_fold(Nodes::RECORD, |nodes, step| self.step(nodes, step, source.span, frame))?;
        // A batch's items must be its own, or the next batch would give them again.
        items.spread_over(Spread::OneRun).compared(source.span).and(Ok(items))
    }

    fn flwor(&mut self, flwor: &Flwor, frame: &mut Frame) -> Checked<Nodes> {
        // Over the tuples so far, how far the nodes are spread that are in the current batch within each tuple.
        let mut across_tuples = Spread::CurrentBatch;
        let mut has_loops = false;
        for clause in &flwor.clauses {
            for slot in clause.bound() {
                frame.slots[slot] = Nodes::NONE;
            }
            match clause {
                Clause::For(binding, source) if source.id() == self.target.source => {
                    across_tuples = if has_loops { self.widest } else { Spread::OneRun };
                    frame.slots[binding.slot] = self.records(source, frame)?;
                }
                Clause::For(binding, source) => frame.slots[binding.slot] = self.value(source, frame).single(),
                Clause::Let(slot, value) => frame.slots[*slot] = self.value(value, frame),
                Clause::Where(condition) => _ = self.value(condition, frame),
                Clause::Window(window) => self.window(window, frame)?,
                Clause::GroupBy { keys, carried, .. } => {
                    for &(slot, _) in keys {
                        frame.slots[slot] = frame.slots[slot].consumed(flwor.body.span)?;
                    }
                    for &slot in carried {
                        frame.slots[slot] = frame.slots[slot].gathered(self.widest).spread_over(across_tuples);
                    }
                }
                Clause::Count(_) | Clause::OrderBy { .. } | Clause::Sparql(_) | Clause::Sql(_) => {
                    let mut checked = Ok(Nodes::NONE);
                    clause.children(&mut |child, _| {
                        checked = checked.and_then(|_| self.value(child, frame).read(child.span))
                    });
                    checked?;
                }
                Clause::Stream(_, stream) => return refuse(stream.span, "it streams already, and was not followed"),
            }
            has_loops |= clause.is_loop();
        }
        let result = self.value(&flwor.body, frame);
        Ok(if has_loops { result.gathered(self.widest).spread_over(across_tuples) } else { result })
    }

    fn window(&mut self, window: &Window, frame: &mut Frame) -> Checked<()> {
        let items = self.value(&window.source, frame);
        frame.slots[window.slot] = items;
        for edge in [&window.start].into_iter().chain(&window.end) {
            for slot in [edge.current, edge.previous, edge.next].into_iter().flatten() {
                frame.slots[slot] = items.single();
            }
            self.value(&edge.when, frame);
        }
        Ok(())
    }

    fn builtin(
        &mut self,
        function: &BuiltinFunction,
        arguments: &[Expr],
        span: Span,
        frame: &mut Frame,
    ) -> Checked<Nodes> {
        let does = |effect| function.effects.contains(effect);
        let mut nodes = match &function.implied {
            Some(Implied::ContextString) => frame.focus.consumed(span)?,
            Some(Implied::ContextItem(wanted)) => converted(frame.focus, &wanted.item, span)?,
            // The function that is found keeps the focus.
            None if does(Effects::LOOKS_UP_FUNCTIONS) => frame.focus.lost(span)?,
            None => Nodes::NONE,
        };
        for (argument, wanted) in arguments.iter().zip(&function.signature.parameters) {
            nodes = nodes.and(converted(self.value(argument, frame), &wanted.item, argument.span)?, self.widest);
        }
        let mut result = Nodes { foreign: does(Effects::READS_DOCUMENTS), ..Nodes::NONE };
        if does(Effects::CALLS_FUNCTION_ITEMS) {
            result = nodes.lost(span)?;
        }
        if does(Effects::RAISES_ARGUMENTS) && nodes.is_streamed() {
            return refuse(span, "it hands records to an error");
        }
        if does(Effects::READS_TREE) && nodes.is_streamed() && !self.records_are_files() {
            return refuse(span, LOOKS_OUTSIDE);
        }
        if does(Effects::READS_IDENTITY) {
            self.identify(nodes, span)?;
        }
        if does(Effects::READS_CONTENT) {
            nodes.read(span)?;
        }
        if does(Effects::COMPARES_NODES) {
            nodes.compared(span)?;
        }
        if does(Effects::RETURNS_ARGUMENTS) || does(Effects::READS_TREE) {
            result = result.or(nodes);
        }
        if does(Effects::RETURNS_ROOT) {
            result = result.or(self.roots(nodes));
        }
        Ok(if matches!(function.signature.result.item, ItemType::Atomic(_)) { Nodes::NONE } else { result })
    }

    /// Checks that each of the nodes has one id, however the program comes by the node.
    fn identify(&mut self, nodes: Nodes, span: Span) -> Checked<()> {
        if nodes.is_copied() {
            return refuse(span, "it needs the identity of an element around the records");
        }
        if nodes.is_streamed() && !self.target.is_only_reader {
            return refuse(span, "it needs the identity of a node that may be read twice");
        }
        self.needs.stable_ids |= nodes.is_streamed();
        Ok(())
    }
}

/// What is left of a value when it is converted to a type.
fn converted(value: Nodes, wanted: &ItemType, span: Span) -> Checked<Nodes> {
    if matches!(wanted, ItemType::Atomic(_)) { value.consumed(span) } else { Ok(value) }
}
