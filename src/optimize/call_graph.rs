//! Which bodies of a program lead to which others.
//!
//! Guarantee: if evaluating one body can enter a function, the graph has a path from the body to the function. A call
//! of a function item counts as a call of every function that the program can make an item of.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::functions::Effects;
use crate::model::with_stack;
use crate::plan::{Callee, Evaluated, Expr, ExprKind, Program};

/// How often an expression may be evaluated in a run, in rising order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Frequency {
    #[default]
    AtMostOnce,
    /// More than once, but too seldom for an index or a memo to pay.
    SeveralTimes,
    InALoop,
}

/// How a body is entered, or how one call enters it.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub frequency: Frequency,
    /// Whether an error in the body may be caught.
    pub is_under_try: bool,
}

impl Entry {
    fn or(self, other: Self) -> Self {
        Self { frequency: self.frequency.max(other.frequency), is_under_try: self.is_under_try || other.is_under_try }
    }
}

/// A vertex for each of [`Program::bodies`], and a last vertex that stands for any function item.
pub struct CallGraph(Vec<Vertex>);

#[derive(Default)]
struct Vertex {
    /// Those of the body's own expressions.
    effects: Effects,
    /// Those of the built-in functions that the body makes items of.
    deferred_effects: Effects,
    calls: Vec<(usize, Entry)>,
    /// The bodies of the functions that it makes items of.
    items: Vec<usize>,
    /// The bodies of the global variables that it reads.
    variables: Vec<usize>,
}

/// Finds the edges of one body.
struct Survey<'p> {
    program: &'p Program,
    bodies_of_globals: &'p [Option<usize>],
    first_function: usize,
    vertex: Vertex,
}

impl Survey<'_> {
    fn visit(&mut self, expression: &Expr, entry: Entry) {
        let (effects, vertex) = (expression.own_effects(), &mut self.vertex);
        vertex.effects |= effects - Effects::FOCUS;
        vertex.deferred_effects |= expression.deferred_effects() - Effects::FOCUS;
        if effects.contains(Effects::CALLS_FUNCTION_ITEMS) {
            vertex.calls.push((self.first_function + self.program.functions.len(), entry));
        }
        match *expression.kind {
            ExprKind::Call(Callee::User(index), _) => vertex.calls.push((self.first_function + index, entry)),
            ExprKind::FunctionReference(Callee::User(index)) | ExprKind::Closure(index, _) => {
                vertex.items.push(self.first_function + index);
            }
            ExprKind::Global(index) => vertex.variables.extend(self.bodies_of_globals[index]),
            ExprKind::InitialItem | ExprKind::InitialFocus(_) if self.program.context_item.default.is_some() => {
                vertex.variables.push(self.first_function - 1);
            }
            _ => {}
        }
        expression.children(&mut |child, evaluated| {
            let frequency = if evaluated.is_repeated() { Frequency::InALoop } else { Frequency::AtMostOnce };
            let entry = entry.or(Entry { frequency, is_under_try: evaluated == Evaluated::UnderTry });
            with_stack(|| self.visit(child, entry));
        });
    }
}

impl CallGraph {
    pub fn of(program: &Program) -> Self {
        let bodies_of_globals = &program.bodies_of_globals().collect::<Vec<_>>();
        let first_function = program.body_of_function(0);
        let public = (first_function..).zip(&program.functions).filter(|(_, function)| function.is_public);
        let public: Vec<usize> = public.map(|(body, _)| body).collect();
        let entered = |frequency| move |body: usize| (body, Entry { frequency, is_under_try: false });
        let mut vertices = Vec::new();
        let mut any_item = Vertex::default();
        for body in program.bodies() {
            let mut survey = Survey { program, bodies_of_globals, first_function, vertex: Vertex::default() };
            survey.visit(&body.expression, Entry::default());
            let mut vertex = survey.vertex;
            any_item.effects |= vertex.deferred_effects;
            any_item.calls.extend(vertex.items.iter().copied().map(entered(Frequency::InALoop)));
            if vertex.deferred_effects.contains(Effects::LOOKS_UP_FUNCTIONS) {
                any_item.calls.extend(public.iter().copied().map(entered(Frequency::SeveralTimes)));
                vertex.items.extend(&public);
            }
            vertices.push(vertex);
        }
        vertices.push(any_item);
        Self(vertices)
    }

    /// For each vertex, the effects of entering it.
    pub fn effects(&self) -> Vec<Effects> {
        let callees = |vertex: &Vertex| vertex.calls.iter().map(|(callee, _)| *callee).collect();
        self.gather(callees, |vertex| vertex.effects, Effects::RECURSES)
    }

    /// For each vertex, the effects of all that it names: by a call, as a function item or as a global variable.
    pub fn influences(&self) -> Vec<Effects> {
        let any_item = self.0.len() - 1;
        let named = |vertex: &Vertex| {
            let callees = vertex.calls.iter().map(|(callee, _)| callee).filter(|callee| **callee != any_item);
            callees.chain(&vertex.items).chain(&vertex.variables).copied().collect()
        };
        self.gather(named, |vertex| vertex.effects | vertex.deferred_effects, Effects::NONE)
    }

    /// For each vertex, whether a function item can enter it directly, with arguments that no analysis has followed.
    pub fn item_bodies(&self) -> Vec<bool> {
        let mut is_item = vec![false; self.0.len()];
        for &body in self.0.iter().flat_map(|vertex| &vertex.items) {
            is_item[body] = true;
        }
        is_item
    }

    /// For each vertex, how it may be entered. The body of a variable runs once, and its errors are never caught.
    pub fn entries(&self) -> Vec<Entry> {
        let mut entries = vec![Entry::default(); self.0.len()];
        let mut is_called = vec![false; self.0.len()];
        let callees = self.0.iter().map(|vertex| vertex.calls.iter().map(|(callee, _)| *callee).collect());
        for component in components(&callees.collect::<Vec<_>>()).iter().rev() {
            let calls = || component.iter().flat_map(|&member| &self.0[member].calls);
            let recursive_calls = calls().filter(|(callee, _)| component.binary_search(callee).is_ok());
            let within = recursive_calls.map(|(_, call)| Entry { frequency: Frequency::InALoop, ..*call });
            let entry = component.iter().map(|&member| entries[member]).chain(within).fold(Entry::default(), Entry::or);
            for &member in component {
                entries[member] = entry;
            }
            for &(callee, call) in calls() {
                entries[callee] = entries[callee].or(entry).or(call);
                if std::mem::replace(&mut is_called[callee], true) {
                    entries[callee].frequency = entries[callee].frequency.max(Frequency::SeveralTimes);
                }
            }
        }
        entries
    }

    /// For each vertex, the effects of all the vertices that can be reached from it.
    fn gather(
        &self,
        successors: impl Fn(&Vertex) -> Vec<usize>,
        own: impl Fn(&Vertex) -> Effects,
        of_a_cycle: Effects,
    ) -> Vec<Effects> {
        let successors: Vec<Vec<usize>> = self.0.iter().map(successors).collect();
        let mut gathered = vec![Effects::NONE; self.0.len()];
        for component in components(&successors) {
            let mut effects: Effects = component.iter().map(|&member| own(&self.0[member])).collect();
            for next in component.iter().flat_map(|&member| &successors[member]) {
                effects |= if component.binary_search(next).is_ok() { of_a_cycle } else { gathered[*next] };
            }
            for member in component {
                gathered[member] = effects;
            }
        }
        gathered
    }
}

/// The strongly connected components, each sorted. A component comes after all the components that it leads to.
fn components(successors: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut graph = DiGraph::<(), ()>::new();
    let vertices: Vec<NodeIndex> = successors.iter().map(|_| graph.add_node(())).collect();
    for (from, targets) in vertices.iter().zip(successors) {
        graph.extend_with_edges(targets.iter().map(|&to| (*from, vertices[to])));
    }
    let sorted = |component: Vec<NodeIndex>| itertools::sorted(component.into_iter().map(NodeIndex::index)).collect();
    kosaraju_scc(&graph).into_iter().map(sorted).collect()
}
