//! Finds out which elements of its documents a program can see, so that the others need not be kept.
//!
//! A value is known by the local names of the nodes that it may hold. Steps and a few other constructs pass nodes on,
//! or only count them. Any other use *reads* them, and elements of those names are then kept whole. From there on they
//! are not followed, as all that lies below them is kept.
//!
//! Guarantee: every node that a step can select is kept, and so is the content of every node that is read. A construct
//! or a built-in function that is not known to do less counts as reading all that it is given.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::facts::ProgramFacts;
use crate::functions::Effects;
use crate::model::types::{ItemType, NodeTest, SequenceType};
use crate::model::{Axis, NodeKind, Text, with_stack};
use crate::plan::{BuiltinFunction, Callee, CheckMode, Clause, Expr, ExprKind, Flwor, Predicate, Program, Step};
use crate::sources::xml::Projection;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Seen {
    Document,
    Element(Text),
    /// An ancestor or the root element, of any name.
    Unknown,
}

type Nodes = FxHashSet<Seen>;

fn unknown() -> Nodes {
    Nodes::from_iter([Seen::Unknown])
}

pub fn project(program: &mut Program, _: &ProgramFacts) {
    program.projection = projection_of(program).map(Arc::new);
}

/// Nothing if the documents are needed whole.
fn projection_of(program: &Program) -> Option<Projection> {
    let frame = |slots| Frame { slots: vec![Nodes::default(); slots], result: Nodes::default() };
    let mut analysis = Analysis {
        program,
        bodies_of_globals: program.bodies_of_globals().collect(),
        first_function: program.body_of_function(0),
        frames: program.bodies().map(|body| frame(body.slots)).collect(),
        body: 0,
        projection: Projection::default(),
        needs_everything: false,
        has_grown: true,
    };
    // The results of the main body and of the context item's default are not followed.
    let (of_globals, of_functions) = (1..program.body_of_context_item(), analysis.first_function..);
    while std::mem::take(&mut analysis.has_grown) && !analysis.needs_everything {
        for (index, body) in program.bodies().enumerate() {
            analysis.body = index;
            let result = analysis.value(&body.expression, &Nodes::default());
            if of_globals.contains(&index) || of_functions.contains(&index) {
                analysis.has_grown |= grow(&mut analysis.frames[index].result, result);
            } else {
                analysis.read(result);
            }
        }
    }
    (!analysis.needs_everything).then_some(analysis.projection)
}

fn grow(known: &mut Nodes, more: Nodes) -> bool {
    let before = known.len();
    known.extend(more);
    known.len() > before
}

struct Frame {
    slots: Vec<Nodes>,
    result: Nodes,
}

struct Analysis<'p> {
    program: &'p Program,
    bodies_of_globals: Vec<Option<usize>>,
    first_function: usize,
    /// What is known so far of each of the program's bodies. The analysis is repeated until none grows.
    frames: Vec<Frame>,
    body: usize,
    projection: Projection,
    needs_everything: bool,
    has_grown: bool,
}

impl Analysis<'_> {
    /// Keeps the nodes whole, and gives what is left to follow of them: nothing.
    fn read(&mut self, nodes: Nodes) -> Nodes {
        for node in nodes {
            match node {
                Seen::Element(name) => _ = self.projection.elements.insert(name, true),
                Seen::Document | Seen::Unknown => self.needs_everything = true,
            }
        }
        Nodes::default()
    }

    fn read_value(&mut self, expression: &Expr, focus: &Nodes) {
        let nodes = self.value(expression, focus);
        self.read(nodes);
    }

    fn converted(&mut self, nodes: Nodes, wanted: &SequenceType) -> Nodes {
        if matches!(wanted.item, ItemType::Any | ItemType::Node(_)) { nodes } else { self.read(nodes) }
    }

    fn bind(&mut self, body: usize, slot: usize, nodes: Nodes) {
        self.has_grown |= grow(&mut self.frames[body].slots[slot], nodes);
    }

    fn bind_value(&mut self, slot: usize, value: &Expr, focus: &Nodes) {
        let nodes = self.value(value, focus);
        self.bind(self.body, slot, nodes);
    }

    /// All that the direct subexpressions may hold.
    fn operands(&mut self, expression: &Expr, focus: &Nodes) -> Nodes {
        let mut all = Nodes::default();
        expression.children(&mut |child, _| all.extend(self.value(child, focus)));
        all
    }

    fn value(&mut self, expression: &Expr, focus: &Nodes) -> Nodes {
        use ExprKind as Kind;
        let document = || Nodes::from_iter([Seen::Document]);
        with_stack(|| match &*expression.kind {
            Kind::Local(slot) => self.frames[self.body].slots[*slot].clone(),
            Kind::Global(index) => {
                self.bodies_of_globals[*index].map(|body| self.frames[body].result.clone()).unwrap_or_default()
            }
            Kind::ContextItem => focus.clone(),
            Kind::InitialItem => document(),
            Kind::InitialFocus(inner) => self.value(inner, &document()),
            Kind::Root(operand) => {
                self.value(operand, focus);
                document()
            }
            Kind::Let(slot, value, body) | Kind::Quantified { slot, source: value, condition: body, .. } => {
                self.bind_value(*slot, value, focus);
                let result = self.value(body, focus);
                if matches!(*expression.kind, Kind::Let(..)) { result } else { Nodes::default() }
            }
            Kind::If(condition, then, otherwise) => {
                self.value(condition, focus);
                &self.value(then, focus) | &self.value(otherwise, focus)
            }
            Kind::Flwor(flwor) => self.flwor(flwor, focus),
            Kind::Path(start, steps) => {
                let start = self.value(start, focus);
                steps.iter().fold(start, |nodes, step| self.step(nodes, step))
            }
            Kind::Slash(left, right) | Kind::Each(left, right) => {
                let items = self.value(left, focus);
                self.value(right, &items)
            }
            Kind::Filter(items, predicate) => {
                let items = self.value(items, focus);
                self.filtered(items, std::slice::from_ref(predicate))
            }
            Kind::AmongSiblings(items, predicates) => {
                let items = self.value(items, focus);
                self.filtered(items, predicates)
            }
            Kind::Sequence(_) | Kind::Set(..) => self.operands(expression, focus),
            Kind::Check(operand, check) => match self.value(operand, focus) {
                nodes if check.mode == CheckMode::Convert => self.converted(nodes, &check.wanted),
                nodes => nodes,
            },
            Kind::And(..) | Kind::Or(..) | Kind::ComparePositions(..) | Kind::InstanceOf(..) => {
                self.operands(expression, focus);
                Nodes::default()
            }
            Kind::Call(Callee::User(index), arguments) => {
                let (body, signature) = (self.first_function + index, &self.program.functions[*index].signature);
                for (slot, (argument, wanted)) in arguments.iter().zip(&signature.parameters).enumerate() {
                    let nodes = self.value(argument, focus);
                    let nodes = self.converted(nodes, wanted);
                    self.bind(body, slot, nodes);
                }
                self.converted(self.frames[body].result.clone(), &signature.result)
            }
            Kind::Call(Callee::Builtin(function, _), arguments) => self.builtin(function, arguments, focus),
            Kind::FunctionReference(Callee::Builtin(function, _)) => {
                let result = self.builtin(function, &[], focus);
                self.read(result)
            }
            Kind::FunctionReference(Callee::User(index)) | Kind::Closure(index, _) => {
                let captured = self.operands(expression, focus);
                self.read(&captured | &self.frames[self.first_function + index].result)
            }
            // These atomise or copy their operands, or put them where they are not followed.
            Kind::Constant(_)
            | Kind::Switch { .. }
            | Kind::Typeswitch(..)
            | Kind::Try(..)
            | Kind::Compare(_)
            | Kind::Arithmetic(..)
            | Kind::Sign { .. }
            | Kind::Range(..)
            | Kind::Lookup(..)
            | Kind::Cast(..)
            | Kind::Castable(..)
            | Kind::Call(Callee::Cast(_), _)
            | Kind::FunctionReference(Callee::Cast(_))
            | Kind::DynamicCall(..)
            | Kind::Partial(..)
            | Kind::Map(_)
            | Kind::SquareArray(_)
            | Kind::CurlyArray(_)
            | Kind::Interpolated(_)
            | Kind::Element(_)
            | Kind::Document(..)
            | Kind::Leaf { .. }
            | Kind::Construct(_) => {
                let operands = self.operands(expression, focus);
                self.read(operands)
            }
            // Only later passes make these.
            Kind::Memo { .. } | Kind::Candidates(_) | Kind::Beside(_) | Kind::Identity(_) | Kind::FreshCopy(_) => {
                self.read(unknown())
            }
        })
    }

    fn filtered(&mut self, nodes: Nodes, predicates: &[Predicate]) -> Nodes {
        predicates.iter().for_each(|predicate| _ = self.value(&predicate.test, &nodes));
        nodes
    }

    fn step(&mut self, from: Nodes, step: &Step) -> Nodes {
        let reach = |to: Nodes, test| &to | &self.along(from.clone(), step.axis, test);
        let to = step.alternatives().into_iter().fold(Nodes::default(), reach);
        self.filtered(to, &step.predicates)
    }

    fn along(&mut self, from: Nodes, axis: Axis, test: &NodeTest) -> Nodes {
        let name = test.local_name().filter(|_| test.kind() == Some(NodeKind::Element));
        let goes_down = matches!(axis, Axis::Child | Axis::Descendant | Axis::DescendantOrSelf);
        let is_to_root = axis == Axis::Child
            && test.kind() == Some(NodeKind::Element)
            && from.iter().all(|node| *node == Seen::Document);
        match (axis, name) {
            // An element that is kept has all its attributes.
            (Axis::Attribute, _) => Nodes::default(),
            (Axis::Itself, _) => from,
            _ if goes_down && from.is_empty() => from,
            (axis, Some(name)) => {
                self.projection.elements.entry(name.clone()).or_insert(false);
                self.projection.at_any_depth |=
                    matches!(axis, Axis::Descendant | Axis::DescendantOrSelf | Axis::Following | Axis::Preceding);
                Nodes::from_iter([Seen::Element(name.clone())])
            }
            (Axis::Parent | Axis::Ancestor | Axis::AncestorOrSelf, None) => unknown(),
            _ if is_to_root => unknown(),
            _ if goes_down => self.read(from),
            _ => self.read(unknown()),
        }
    }

    fn flwor(&mut self, flwor: &Flwor, focus: &Nodes) -> Nodes {
        for clause in &flwor.clauses {
            match clause {
                Clause::For(binding, source) => self.bind_value(binding.slot, source, focus),
                Clause::Let(slot, value) => self.bind_value(*slot, value, focus),
                Clause::Where(condition) => _ = self.value(condition, focus),
                Clause::GroupBy { keys, .. } => {
                    keys.iter().for_each(|(slot, _)| _ = self.read(self.frames[self.body].slots[*slot].clone()));
                }
                Clause::Window(_) | Clause::Count(_) | Clause::OrderBy { .. } | Clause::Sparql(_) | Clause::Sql(_) => {
                    clause.children(&mut |operand, _| self.read_value(operand, focus));
                }
                // Only a later pass makes it.
                Clause::Stream(..) => _ = self.read(unknown()),
            }
        }
        self.value(&flwor.body, focus)
    }

    fn builtin(&mut self, function: &BuiltinFunction, arguments: &[Expr], focus: &Nodes) -> Nodes {
        let mut nodes = if function.implied.is_some() { focus.clone() } else { Nodes::default() };
        for (argument, wanted) in arguments.iter().zip(&function.signature.parameters) {
            let given = self.value(argument, focus);
            nodes.extend(self.converted(given, wanted));
        }
        let effects = function.effects;
        // The id of a node is its place among those that are kept, and a function that is looked up may be any.
        if effects.intersects(Effects::READS_TREE | Effects::READS_IDENTITY | Effects::LOOKS_UP_FUNCTIONS) {
            return self.read(unknown());
        }
        if effects.intersects(Effects::READS_CONTENT | Effects::CALLS_FUNCTION_ITEMS | Effects::RAISES_ARGUMENTS) {
            nodes = self.read(nodes);
        }
        if !effects.contains(Effects::RETURNS_ARGUMENTS) {
            nodes.clear();
        }
        if !matches!(function.signature.result.item, ItemType::Atomic(_)) {
            nodes.extend(effects.contains(Effects::READS_DOCUMENTS).then_some(Seen::Document));
            nodes.extend(effects.contains(Effects::RETURNS_ROOT).then_some(Seen::Unknown));
        }
        nodes
    }
}
