//! Finds out which elements of its documents a program can see, so that the others need not be kept.
//!
//! A value is known by the local names of the nodes that it may hold. Steps and a few other constructs pass nodes on,
//! or only count them. Any other use *reads* them, and elements of those names are then kept whole. From there on they
//! are not followed, as all that lies below them is kept.

use rustc_hash::FxHashSet;

use crate::model::types::{ItemType, NameTest, NodeTest, SequenceType};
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

/// Nothing if the documents are needed whole.
pub fn of(program: &Program) -> Option<Projection> {
    let frame = |slots| Frame { slots: vec![Nodes::default(); slots], result: Nodes::default() };
    let mut analysis = Analysis {
        program,
        frames: program.bodies().map(|body| frame(body.slots)).collect(),
        body: 0,
        projection: Projection::default(),
        needs_everything: false,
        has_grown: true,
    };
    let functions = analysis.first_function()..;
    while std::mem::take(&mut analysis.has_grown) && !analysis.needs_everything {
        for (index, body) in program.bodies().enumerate() {
            analysis.body = index;
            let result = analysis.value(&body.expression, &Nodes::default());
            if functions.contains(&index) || analysis.global_bodies().any(|body| body == Some(index)) {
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
    /// What is known so far of each of the program's bodies. The analysis is repeated until none grows.
    frames: Vec<Frame>,
    body: usize,
    projection: Projection,
    needs_everything: bool,
    has_grown: bool,
}

impl Analysis<'_> {
    fn first_function(&self) -> usize {
        self.frames.len() - self.program.functions.len()
    }

    /// For each global variable, which of the bodies is its own.
    fn global_bodies(&self) -> impl Iterator<Item = Option<usize>> {
        let mut bodies = 1..;
        self.program.globals.iter().map(move |global| global.value.as_ref().and_then(|_| bodies.next()))
    }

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
                let body = self.global_bodies().nth(*index).flatten();
                body.map(|body| self.frames[body].result.clone()).unwrap_or_default()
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
                let (body, signature) = (self.first_function() + index, &self.program.functions[*index].signature);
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
                self.read(&captured | &self.frames[self.first_function() + index].result)
            }
            _ => {
                let operands = self.operands(expression, focus);
                self.read(operands)
            }
        })
    }

    fn filtered(&mut self, nodes: Nodes, predicates: &[Predicate]) -> Nodes {
        predicates.iter().for_each(|predicate| _ = self.value(&predicate.test, &nodes));
        nodes
    }

    fn step(&mut self, from: Nodes, step: &Step) -> Nodes {
        let name = match &step.test {
            NodeTest::Named(NodeKind::Element, NameTest::Exact(name)) => Some(name.local()),
            NodeTest::Named(NodeKind::Element, NameTest::WithLocalName(local)) => Some(local),
            _ => None,
        };
        let goes_down = matches!(step.axis, Axis::Child | Axis::Descendant | Axis::DescendantOrSelf);
        let is_to_root = step.axis == Axis::Child
            && step.test.kind() == Some(NodeKind::Element)
            && from.iter().all(|node| *node == Seen::Document);
        let to = match (step.axis, name) {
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
            (Axis::Parent | Axis::Ancestor | Axis::AncestorOrSelf, None) => Nodes::from_iter([Seen::Unknown]),
            _ if is_to_root => Nodes::from_iter([Seen::Unknown]),
            _ if goes_down => self.read(from),
            _ => self.read(Nodes::from_iter([Seen::Unknown])),
        };
        self.filtered(to, &step.predicates)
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
                _ => clause.children(&mut |operand, _| self.read_value(operand, focus)),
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
        match function.standard_name().unwrap_or_default() {
            "doc" | "collection" => Nodes::from_iter([Seen::Document]),
            "root" => Nodes::from_iter([Seen::Unknown]),
            "id" | "idref" | "element-with-id" | "path" | "generate-id" | "function-lookup" => {
                self.read(Nodes::from_iter([Seen::Unknown]))
            }
            "count" | "exists" | "empty" | "boolean" | "not" | "name" | "local-name" | "namespace-uri"
            | "node-name" | "base-uri" | "document-uri" | "lang" => Nodes::default(),
            "head" | "tail" | "reverse" | "subsequence" | "zero-or-one" | "one-or-more" | "exactly-one" => nodes,
            _ => self.read(nodes),
        }
    }
}
