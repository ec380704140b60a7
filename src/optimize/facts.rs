//! What an expression depends on, and what it does besides giving a value.

use itertools::Itertools;

use crate::model::types::{ItemType, SequenceType};
use crate::model::{AtomicType, namespace, with_stack};
use crate::plan::sql::Output;
use crate::plan::{BuiltinFunction, Callee, Clause, Expr, ExprKind, Place, Program, Slot};

/// In rising order of what it forbids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    #[default]
    None,
    /// It makes new nodes, reports something or streams, so one evaluation cannot stand for two.
    Creates,
    /// It draws on a counter that all threads share, or asks an endpoint, which one thread does in fewer requests.
    Volatile,
}

#[derive(Default)]
pub struct Facts {
    /// Sorted.
    pub free: Vec<Slot>,
    pub uses_focus: bool,
    pub uses_position: bool,
    pub effect: Effect,
}

impl Facts {
    pub fn is_pure(&self) -> bool {
        self.effect == Effect::None
    }

    pub fn depends_on(&self, slots: &[Slot]) -> bool {
        slots.iter().any(|slot| self.free.binary_search(slot).is_ok())
    }
}

/// What is known of a program's own functions.
pub struct Functions {
    effects: Vec<Effect>,
    may_give_numbers: Vec<bool>,
}

impl Functions {
    pub fn of(program: &Program) -> Self {
        let may_give_numbers =
            program.functions.iter().map(|function| allows_numbers(&function.signature.result)).collect();
        let mut known = Self { effects: vec![Effect::None; program.functions.len()], may_give_numbers };
        loop {
            let effects =
                program.functions.iter().map(|function| known.facts(&function.body.expression).effect).collect_vec();
            if effects == known.effects {
                return known;
            }
            known.effects = effects;
        }
    }

    pub fn facts(&self, expression: &Expr) -> Facts {
        let mut facts = self.own_facts(expression);
        with_stack(|| {
            expression.children(&mut |child, place| {
                let inner = self.facts(child);
                facts.free.extend(inner.free);
                facts.effect = facts.effect.max(inner.effect);
                if place != Place::Focused && !matches!(*expression.kind, ExprKind::InitialFocus(_)) {
                    facts.uses_focus |= inner.uses_focus;
                    facts.uses_position |= inner.uses_position;
                }
            });
        });
        let bound = expression.bound();
        facts.free.retain(|slot| !bound.contains(slot));
        facts.free.sort_unstable();
        facts.free.dedup();
        facts
    }

    fn own_facts(&self, expression: &Expr) -> Facts {
        let with_effect = |effect| Facts { effect, ..Facts::default() };
        match &*expression.kind {
            ExprKind::Local(slot) => Facts { free: vec![*slot], ..Facts::default() },
            ExprKind::ContextItem => Facts { uses_focus: true, ..Facts::default() },
            ExprKind::Call(Callee::Builtin(function, _), _)
            | ExprKind::FunctionReference(Callee::Builtin(function, _)) => Facts {
                uses_focus: function.uses_focus(),
                uses_position: function.is_positional(),
                ..with_effect(self.effect_of_builtin(function))
            },
            ExprKind::Call(Callee::User(index), _) => with_effect(self.effects[*index]),
            ExprKind::DynamicCall(..) => with_effect(self.effect_of_any_function()),
            ExprKind::Element(_) | ExprKind::Document(..) | ExprKind::Leaf { .. } | ExprKind::Construct(_) => {
                with_effect(Effect::Creates)
            }
            ExprKind::Flwor(flwor) => with_effect(flwor.clauses.iter().map(effect_of_clause).max().unwrap_or_default()),
            _ => Facts::default(),
        }
    }

    fn effect_of_any_function(&self) -> Effect {
        self.effects.iter().copied().fold(Effect::Creates, Effect::max)
    }

    fn effect_of_builtin(&self, function: &BuiltinFunction) -> Effect {
        let takes = |kind: fn(&ItemType) -> bool| function.signature.parameters.iter().any(|each| kind(&each.item));
        let gives_nodes = matches!(function.signature.result.item, ItemType::Node(_));
        let is_ours = function.name.namespace() == namespace::XSPARQL;
        match function.name.local().as_str() {
            _ if takes(|item| matches!(item, ItemType::Function(_))) => self.effect_of_any_function(),
            "trace" | "createBNode" | "r2rml" => Effect::Creates,
            "doc" | "collection" | "id" | "idref" | "element-with-id" | "root" => Effect::None,
            // Like `fn:doc`, it may give the same nodes again.
            "json-doc" if is_ours => Effect::None,
            _ if gives_nodes && !takes(|item| matches!(item, ItemType::Node(_))) => Effect::Creates,
            _ => Effect::None,
        }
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
            Kind::Call(Callee::User(index), _) => self.may_give_numbers[*index],
            Kind::Filter(last, _) | Kind::Slash(_, last) | Kind::Each(_, last) | Kind::Let(_, _, last) => {
                with_stack(|| self.may_be_number(last))
            }
            _ => true,
        }
    }
}

fn effect_of_clause(clause: &Clause) -> Effect {
    match clause {
        Clause::Sparql(sparql) if sparql.plan.volatile || sparql.plan.endpoint.is_some() => Effect::Volatile,
        Clause::Sql(sql) if sql.plan.outputs.iter().any(|output| matches!(output, Output::Row)) => Effect::Creates,
        Clause::Stream(..) => Effect::Creates,
        _ => Effect::None,
    }
}

fn allows_numbers(declared: &SequenceType) -> bool {
    !matches!(declared.item, ItemType::Node(_) | ItemType::Atomic(AtomicType::Boolean | AtomicType::String))
}
