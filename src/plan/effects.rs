//! The effects that each construct has itself, apart from those of its operands and of the functions that it enters.
//!
//! The matches here name every construct, so a new construct does not compile until it has stated its effects.

use super::sql::{Output, Relation, TextSource, opaque};
use super::{Action, Callee, Clause, Documents, Expr, ExprKind, Sql, Template, TermPlan};
use crate::functions::{self, Effects};

impl Expr {
    pub fn own_effects(&self) -> Effects {
        use ExprKind as Kind;
        match &*self.kind {
            Kind::ContextItem => Effects::USES_FOCUS,
            Kind::InitialItem | Kind::InitialFocus(_) => Effects::READS_DOCUMENTS,
            Kind::Flwor(flwor) => flwor.clauses.iter().map(Clause::own_effects).collect(),
            Kind::Call(Callee::Builtin(function, _), _) => function.effects,
            // The item keeps the focus. Its other effects are those of the expression that calls it.
            Kind::FunctionReference(Callee::Builtin(function, _)) => function.effects & Effects::FOCUS,
            Kind::DynamicCall(..) if self.calls_custom_function() => Effects::OF_CUSTOM_FUNCTIONS,
            Kind::DynamicCall(..) => Effects::CALLS_FUNCTION_ITEMS,
            Kind::Element(_) | Kind::Document(..) | Kind::Leaf { .. } | Kind::FreshCopy(_) => Effects::CREATES_NODES,
            Kind::Construct(template) => template.own_effects(),
            Kind::Call(Callee::User(_) | Callee::Cast(_), _)
            | Kind::FunctionReference(Callee::User(_) | Callee::Cast(_))
            | Kind::Constant(_)
            | Kind::Local(_)
            | Kind::Global(_)
            | Kind::Sequence(_)
            | Kind::Let(..)
            | Kind::If(..)
            | Kind::Switch { .. }
            | Kind::Typeswitch(..)
            | Kind::Try(..)
            | Kind::Quantified { .. }
            | Kind::And(..)
            | Kind::Or(..)
            | Kind::Compare(_)
            | Kind::ComparePositions(..)
            | Kind::Arithmetic(..)
            | Kind::Sign { .. }
            | Kind::Range(..)
            | Kind::Set(..)
            | Kind::Root(_)
            | Kind::Path(..)
            | Kind::Slash(..)
            | Kind::Each(..)
            | Kind::Filter(..)
            | Kind::AmongSiblings(..)
            | Kind::Beside(_)
            | Kind::Identity(_)
            | Kind::Lookup(..)
            | Kind::InstanceOf(..)
            | Kind::Check(..)
            | Kind::Cast(..)
            | Kind::Castable(..)
            | Kind::Partial(..)
            | Kind::Closure(..)
            | Kind::Map(_)
            | Kind::SquareArray(_)
            | Kind::CurlyArray(_)
            | Kind::Interpolated(_)
            | Kind::Memo { .. }
            | Kind::Candidates(_) => Effects::NONE,
        }
    }

    /// The effects of the built-in functions that this expression makes items of.
    pub fn deferred_effects(&self) -> Effects {
        let (named, has_item) = match &*self.kind {
            ExprKind::Call(Callee::Builtin(function, _), _) => (function.effects, false),
            ExprKind::FunctionReference(Callee::Builtin(function, _)) => (function.effects, true),
            _ => return Effects::NONE,
        };
        if named.contains(Effects::LOOKS_UP_FUNCTIONS) {
            functions::effects_of_all()
        } else if has_item {
            named
        } else {
            Effects::NONE
        }
    }

    /// Whether this is the call of a function of the caller's own, which only the compiler can write as a constant.
    pub fn calls_custom_function(&self) -> bool {
        let ExprKind::DynamicCall(function, _) = &*self.kind else { return false };
        matches!(*function.kind, ExprKind::Constant(_))
    }
}

impl Clause {
    pub fn own_effects(&self) -> Effects {
        match self {
            Self::Stream(_, stream) => match &stream.documents {
                Documents::Rows(call) => call.function.effects | Effects::STREAMS,
                Documents::Input(_) | Documents::Named(..) | Documents::Collection(..) => {
                    Effects::READS_DOCUMENTS | Effects::STREAMS
                }
            },
            Self::Sparql(sparql) => sparql.plan.effects(),
            Self::Sql(sql) => sql.own_effects(),
            Self::For(..)
            | Self::Let(..)
            | Self::Window(_)
            | Self::Where(_)
            | Self::Count(_)
            | Self::OrderBy { .. }
            | Self::GroupBy { .. } => Effects::NONE,
        }
    }
}

impl Sql {
    fn own_effects(&self) -> Effects {
        let mut effects = Effects::READS_SERVERS | Effects::SCANS_TABLES;
        effects.set(Effects::CREATES_NODES, self.plan.outputs.iter().any(|output| matches!(output, Output::Row)));
        effects.set(Effects::DRAWS_IN_DATABASE, self.plan.from.iter().any(|source| self.may_draw(&source.relation)));
        effects
    }

    fn may_draw(&self, relation: &Relation) -> bool {
        match relation {
            Relation::Table(_) | Relation::Select(_) => false,
            Relation::Query(TextSource::Fixed(text), _) => opaque::draws_values(text),
            Relation::Query(TextSource::Input(input), _) => {
                // A text that is computed could say anything.
                let ExprKind::Constant(text) = &*self.inputs[*input].kind else { return true };
                text.iter().any(|text| text.to_text().is_ok_and(|text| opaque::draws_values(&text)))
            }
        }
    }
}

impl Template {
    fn own_effects(&self) -> Effects {
        let has_blank_nodes = !self.labels.is_empty()
            || self.terms.iter().any(|(term, _)| matches!(term, TermPlan::Fresh))
            || self.actions.iter().any(|action| matches!(action, Action::List { .. }));
        let mut effects = Effects::CREATES_TRIPLES;
        effects.set(Effects::CREATES_BLANK_NODES, has_blank_nodes);
        effects.set(Effects::USES_MAPPED_ROW, self.terms.iter().any(|(term, _)| matches!(term, TermPlan::Row(_))));
        effects
    }
}
