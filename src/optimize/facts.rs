//! The one analysis of what an expression depends on, and of what it does besides giving a value.
//!
//! Guarantee: whatever can happen while an expression is evaluated is among its [`Facts::effects`], through any depth
//! of calls and function items, and every local variable that it reads is among its [`Facts::free`]. The facts may
//! claim more than happens, and never claim less.

use super::call_graph::{CallGraph, Entry};
use crate::functions::Effects;
use crate::model::types::{ItemType, SequenceType};
use crate::model::{AtomicType, with_stack};
use crate::plan::{Callee, Evaluated, Expr, ExprKind, Program, Slot};

#[derive(Default)]
pub struct Facts {
    /// The variables that it reads and does not bind, sorted.
    pub free: Vec<Slot>,
    /// Reading a global variable has none, since its value is worked out once, whoever reads it.
    pub effects: Effects,
    /// The effects of all that can go into its value, apart from the free variables. That includes the global variables
    /// that it reads and the functions that it makes items of.
    pub influences: Effects,
}

impl Facts {
    /// Whether one evaluation can stand for another in which the free variables and the focus are the same.
    pub fn is_repeatable(&self) -> bool {
        let unrepeatable =
            Effects::CREATES_NODES | Effects::CREATES_TRIPLES | Effects::BATCHES_REQUESTS | Effects::STREAMS;
        self.is_deterministic() && !self.effects.intersects(unrepeatable)
    }

    /// Whether two such evaluations differ at most in the identity of the nodes that they construct.
    pub fn is_deterministic(&self) -> bool {
        let varies = Effects::NON_DETERMINISTIC
            | Effects::DRAWS_IN_DATABASE
            | Effects::CREATES_BLANK_NODES
            | Effects::USES_MAPPED_ROW;
        !self.effects.intersects(varies | Effects::TRACES)
            && !self.effects.contains(Effects::CREATES_NODES | Effects::READS_IDENTITY)
    }

    pub fn uses_focus(&self) -> bool {
        self.effects.contains(Effects::USES_FOCUS)
    }

    pub fn uses_position(&self) -> bool {
        self.effects.contains(Effects::USES_POSITION)
    }

    pub fn depends_on(&self, slots: &[Slot]) -> bool {
        slots.iter().any(|slot| self.free.binary_search(slot).is_ok())
    }
}

/// What is known of the bodies of a program. The facts of its expressions follow from that.
pub struct ProgramFacts {
    /// These four have an element for each of [`Program::bodies`], and a last one for any function item.
    effects: Vec<Effects>,
    influences: Vec<Effects>,
    entries: Vec<Entry>,
    item_bodies: Vec<bool>,
    first_function: usize,
    influences_of_globals: Vec<Effects>,
    influences_of_context_item: Effects,
    /// The influences of all that `fn:function-lookup` can find in the program.
    influences_of_public_functions: Effects,
    functions_may_give_numbers: Vec<bool>,
}

impl ProgramFacts {
    pub fn new(program: &Program) -> Self {
        let graph = CallGraph::of(program);
        let (influences, first_function) = (graph.influences(), program.body_of_function(0));
        let of_body = |body: Option<usize>| body.map_or(Effects::NONE, |body| influences[body]);
        let public = program.functions.iter().zip(&influences[first_function..]).filter(|(each, _)| each.is_public);
        Self {
            effects: graph.effects(),
            entries: graph.entries(),
            item_bodies: graph.item_bodies(),
            first_function,
            influences_of_globals: program.bodies_of_globals().map(of_body).collect(),
            influences_of_context_item: of_body(program.context_item.default.as_ref().map(|_| first_function - 1)),
            influences_of_public_functions: public.map(|(_, influences)| *influences).collect(),
            functions_may_give_numbers: program
                .functions
                .iter()
                .map(|function| allows_numbers(&function.signature.result))
                .collect(),
            influences,
        }
    }

    /// How one of [`Program::bodies`] may be entered.
    pub fn entry(&self, body: usize) -> Entry {
        self.entries[body]
    }

    /// Whether a function can be called through an item, and so from places that no analysis can list.
    pub fn can_be_an_item(&self, function: usize) -> bool {
        self.item_bodies[self.first_function + function]
    }

    pub fn of(&self, expression: &Expr) -> Facts {
        let mut facts = self.without_operands(expression);
        let sets_focus = matches!(*expression.kind, ExprKind::InitialFocus(_));
        expression.children(&mut |child, evaluated| {
            let mut inner = with_stack(|| self.of(child));
            if sets_focus || evaluated == Evaluated::WithOwnFocus {
                inner.effects -= Effects::FOCUS;
            }
            facts.free.extend(inner.free);
            facts.effects |= inner.effects;
            facts.influences |= inner.influences;
        });
        let bound = expression.bound();
        facts.free.retain(|slot| !bound.contains(slot));
        facts.free.sort_unstable();
        facts.free.dedup();
        facts
    }

    fn without_operands(&self, expression: &Expr) -> Facts {
        // A function that was added after the analysis has not been seen, and may do anything.
        let of_function = |known: &[Effects], index: usize| {
            let functions = &known[self.first_function..known.len() - 1];
            functions.get(index).copied().unwrap_or(Effects::all())
        };
        let mut effects = expression.own_effects();
        let mut influences = effects | expression.deferred_effects();
        if effects.contains(Effects::CALLS_FUNCTION_ITEMS) {
            effects |= self.effects[self.effects.len() - 1];
        }
        if influences.contains(Effects::LOOKS_UP_FUNCTIONS) {
            influences |= self.influences_of_public_functions;
        }
        let mut free = Vec::new();
        match *expression.kind {
            ExprKind::Local(slot) => free.push(slot),
            ExprKind::Call(Callee::User(index), _) => {
                effects |= of_function(&self.effects, index);
                influences |= of_function(&self.influences, index);
            }
            ExprKind::FunctionReference(Callee::User(index)) | ExprKind::Closure(index, _) => {
                influences |= of_function(&self.influences, index);
            }
            ExprKind::Global(index) => influences |= self.influences_of_globals[index],
            ExprKind::InitialItem | ExprKind::InitialFocus(_) => influences |= self.influences_of_context_item,
            _ => {}
        }
        Facts { free, effects, influences }
    }

    /// Whether a predicate could be a position.
    pub fn may_be_number(&self, expression: &Expr) -> bool {
        use ExprKind as Kind;
        match &*expression.kind {
            Kind::And(..)
            | Kind::Or(..)
            | Kind::Compare(_)
            | Kind::ComparePositions(..)
            | Kind::Quantified { .. }
            | Kind::InstanceOf(..)
            | Kind::Castable(..)
            | Kind::Path(..)
            | Kind::Set(..)
            | Kind::Root(_) => false,
            Kind::Call(Callee::Builtin(function, _), _) => allows_numbers(&function.signature.result),
            Kind::Call(Callee::User(index), _) => self.functions_may_give_numbers[*index],
            Kind::Filter(last, _) | Kind::Slash(_, last) | Kind::Each(_, last) | Kind::Let(_, _, last) => {
                with_stack(|| self.may_be_number(last))
            }
            _ => true,
        }
    }
}

fn allows_numbers(declared: &SequenceType) -> bool {
    !matches!(declared.item, ItemType::Node(_) | ItemType::Atomic(AtomicType::Boolean | AtomicType::String))
}

/// How many places in a program can read a kind of source: [`Effects::READS_DOCUMENTS`] or [`Effects::READS_ROWS`].
pub fn readers(program: &Program, kind: Effects) -> usize {
    let mut count = 0;
    program.descend(&mut |expression| {
        count += match &*expression.kind {
            ExprKind::Flwor(flwor) => {
                flwor.clauses.iter().filter(|clause| clause.own_effects().intersects(kind)).count()
            }
            _ => usize::from((expression.own_effects() | expression.deferred_effects()).intersects(kind)),
        };
    });
    count
}
