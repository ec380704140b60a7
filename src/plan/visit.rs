//! The direct subexpressions of an expression, for analyses and rewrites to walk.

use super::*;
use crate::plan::sparql::DatasetClause;

/// How a subexpression is evaluated, each time that its parent is evaluated without an error.
///
/// The later a variant comes, the less it promises, so a part of a part is evaluated as the greater of the two says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Evaluated {
    /// Exactly once, with the same focus.
    Once,
    /// Once or not at all, with the same focus.
    AtMostOnce,
    /// Once, with the same focus, and its errors may be caught.
    UnderTry,
    /// Any number of times, with the same focus.
    Repeatedly,
    /// Any number of times, with a focus of its own.
    WithOwnFocus,
}

impl Evaluated {
    pub fn is_repeated(self) -> bool {
        self >= Self::Repeatedly
    }
}

/// Writes a walk once for shared and once for exclusive references.
macro_rules! walks {
    ($children:ident $(, $mutable:tt)?) => {
        impl Expr {
            /// Visits the direct subexpressions, in the order of evaluation.
            pub fn $children<'a>(&'a $($mutable)? self, visit: &mut dyn FnMut(&'a $($mutable)? Expr, Evaluated)) {
                use ExprKind as Kind;
                use Evaluated::{AtMostOnce, Once, Repeatedly, UnderTry, WithOwnFocus};
                match &$($mutable)? *self.kind {
                    Kind::Constant(_) | Kind::Local(_) | Kind::Global(_) | Kind::ContextItem | Kind::InitialItem
                    | Kind::FunctionReference(_) => {}
                    Kind::Sign { operand, .. } | Kind::Root(operand) | Kind::InitialFocus(operand)
                    | Kind::InstanceOf(operand, _)
                    | Kind::Check(operand, _) | Kind::Cast(operand, _) | Kind::Castable(operand, _)
                    | Kind::CurlyArray(operand) | Kind::Document(operand, _) | Kind::Lookup(operand, None)
                    | Kind::FreshCopy(operand) | Kind::Identity(operand)
                    | Kind::Memo { expression: operand, .. } => visit(operand, Once),
                    Kind::Let(_, left, right) | Kind::Compare(Compare { left, right, .. })
                    | Kind::ComparePositions(_, left, right) | Kind::Range(left, right) | Kind::Set(_, left, right) => {
                        visit(left, Once);
                        visit(right, Once);
                    }
                    Kind::And(left, right) | Kind::Or(left, right) | Kind::Arithmetic(_, left, right)
                    | Kind::Lookup(left, Some(right)) => {
                        visit(left, Once);
                        visit(right, AtMostOnce);
                    }
                    Kind::Sequence(items) | Kind::Call(_, items) | Kind::Closure(_, items) | Kind::SquareArray(items)
                    | Kind::Interpolated(items) => items.into_iter().for_each(|item| visit(item, Once)),
                    Kind::If(test, then, otherwise) => {
                        visit(test, Once);
                        visit(then, AtMostOnce);
                        visit(otherwise, AtMostOnce);
                    }
                    Kind::Switch { operand, cases, default, .. } => {
                        visit(operand, Once);
                        let cases = cases.into_iter().flat_map(|(values, body)| values.into_iter().chain([body]));
                        cases.chain([default]).for_each(|each| visit(each, AtMostOnce));
                    }
                    Kind::Typeswitch(_, operand, cases) => {
                        visit(operand, Once);
                        cases.into_iter().for_each(|(_, body)| visit(body, AtMostOnce));
                    }
                    Kind::Try(attempt, catches) => {
                        visit(attempt, UnderTry);
                        catches.into_iter().for_each(|Catch { body, .. }| visit(body, AtMostOnce));
                    }
                    Kind::Flwor(Flwor { clauses, body, .. }) => {
                        let mut evaluated = Once;
                        for clause in clauses {
                            let after = evaluated.max(clause.next_is_evaluated());
                            clause.$children(&mut |child, own| visit(child, evaluated.max(own)));
                            evaluated = after;
                        }
                        visit(body, evaluated);
                    }
                    Kind::Quantified { source, condition, .. } => {
                        visit(source, Once);
                        visit(condition, Repeatedly);
                    }
                    Kind::Path(start, steps) => {
                        visit(start, Once);
                        steps.into_iter().for_each(|step| step.$children(visit));
                    }
                    Kind::Slash(left, right) | Kind::Each(left, right) | Kind::Filter(left, Predicate { test: right, .. }) => {
                        visit(left, Once);
                        visit(right, WithOwnFocus);
                    }
                    Kind::AmongSiblings(nodes, predicates) => {
                        visit(nodes, Once);
                        predicates.into_iter().for_each(|Predicate { test, .. }| visit(test, WithOwnFocus));
                    }
                    Kind::Beside(Beside { anchor, nodes, predicates, .. }) => {
                        visit(anchor, Once);
                        visit(nodes, Once);
                        predicates.into_iter().for_each(|Predicate { test, .. }| visit(test, WithOwnFocus));
                    }
                    Kind::DynamicCall(function, arguments) => {
                        [function].into_iter().chain(arguments).for_each(|each| visit(each, Once));
                    }
                    Kind::Partial(function, arguments) => {
                        [function].into_iter().chain(arguments.into_iter().flatten()).for_each(|each| visit(each, Once));
                    }
                    Kind::Map(entries) => {
                        entries.into_iter().flat_map(|(key, value)| [key, value]).for_each(|each| visit(each, Once));
                    }
                    Kind::Element(Element { name, attributes, content, .. }) => {
                        if let NodeName::Computed(name, _) = name {
                            visit(name, Once);
                        }
                        attributes.into_iter().for_each(|(_, value)| visit(value, Once));
                        for piece in content {
                            if let Content::Enclosed(inner) | Content::Direct(inner) = piece {
                                visit(inner, Once);
                            }
                        }
                    }
                    Kind::Leaf { name, value, .. } => {
                        if let Some(NodeName::Computed(name, _)) = name {
                            visit(name, Once);
                        }
                        visit(value, Once);
                    }
                    Kind::Construct(Template { terms, actions, .. }) => {
                        terms.into_iter().for_each(|(term, _)| term.$children(&mut |operand, _| visit(operand, AtMostOnce)));
                        for action in actions {
                            if let Action::Nested(triples, _) = action {
                                visit(triples, AtMostOnce);
                            }
                        }
                    }
                    Kind::Candidates(Candidates { source, slot, key, probes, .. }) => {
                        visit(source, Once);
                        visit(key, if slot.is_some() { Repeatedly } else { WithOwnFocus });
                        probes.into_iter().for_each(|probe| visit(probe, AtMostOnce));
                    }
                }
            }
        }

        impl Clause {
            pub fn $children<'a>(&'a $($mutable)? self, visit: &mut dyn FnMut(&'a $($mutable)? Expr, Evaluated)) {
                match self {
                    Self::For(_, operand) | Self::Let(_, operand) | Self::Where(operand) => visit(operand, Evaluated::Once),
                    Self::Stream(_, Stream { documents, steps, .. }) => {
                        match documents {
                            Documents::Input(_) => {}
                            Documents::Named(references, _) => references.into_iter().for_each(|reference| visit(reference, Evaluated::Once)),
                            Documents::Collection(reference, _) => visit(reference, Evaluated::Once),
                            Documents::Rows(call) => {
                                let RowCall { arguments, conditions, .. } = &$($mutable)? **call;
                                arguments.into_iter().for_each(|argument| visit(argument, Evaluated::Once));
                                conditions.into_iter().for_each(|Predicate { test, .. }| visit(test, Evaluated::WithOwnFocus));
                            }
                        }
                        steps.into_iter().for_each(|step| step.$children(visit));
                    }
                    Self::Window(window) => {
                        let Window { source, start, end, .. } = &$($mutable)? **window;
                        visit(source, Evaluated::Once);
                        [start].into_iter().chain(end).for_each(|WindowEdge { when, .. }| visit(when, Evaluated::Repeatedly));
                    }
                    Self::OrderBy { keys, .. } => keys.into_iter().for_each(|OrderKey { key, .. }| visit(key, Evaluated::Once)),
                    Self::Sparql(Sparql { dataset, outer, .. }) => {
                        match dataset {
                            Dataset::Default => {}
                            Dataset::Inherited(variable) => visit(variable, Evaluated::Once),
                            Dataset::Own(sources) => sources.into_iter().for_each(|DatasetClause { source, .. }| visit(source, Evaluated::Once)),
                        }
                        outer.into_iter().for_each(|value| visit(value, Evaluated::Once));
                    }
                    Self::Sql(Sql { inputs, .. }) => inputs.into_iter().for_each(|input| visit(input, Evaluated::Once)),
                    Self::Count(_) | Self::GroupBy { .. } => {}
                }
            }
        }

        impl Step {
            fn $children<'a>(&'a $($mutable)? self, visit: &mut dyn FnMut(&'a $($mutable)? Expr, Evaluated)) {
                for Predicate { test, .. } in &$($mutable)? self.predicates {
                    visit(test, Evaluated::WithOwnFocus);
                }
            }
        }

        impl TermPlan {
            pub fn $children<'a>(&'a $($mutable)? self, visit: &mut dyn FnMut(&'a $($mutable)? Expr, Evaluated)) {
                match self {
                    Self::Constant(_) | Self::Fresh | Self::Row(_) => {}
                    Self::Prefixed(Namespace::Computed(first), second)
                    | Self::Tagged { text: first, language: Language::Computed(second) } => {
                        visit(first, Evaluated::Once);
                        visit(second, Evaluated::Once);
                    }
                    Self::Value(only) | Self::Iri(only) | Self::Datatype(only) | Self::Keyed(_, only)
                    | Self::Prefixed(_, only) | Self::Tagged { text: only, .. } | Self::Typed { text: only, .. } => {
                        visit(only, Evaluated::Once);
                    }
                }
            }
        }
    };
}

walks!(children);
walks!(children_mut, mut);

impl Clause {
    /// How what follows this clause is evaluated, for each tuple that reaches the clause.
    pub fn next_is_evaluated(&self) -> Evaluated {
        match self {
            _ if self.is_loop() => Evaluated::Repeatedly,
            Self::Where(_) => Evaluated::AtMostOnce,
            _ => Evaluated::Once,
        }
    }
}

impl Expr {
    /// Visits this expression and all within it, parents first.
    pub fn descend<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        visit(self);
        crate::model::with_stack(|| self.children(&mut |child, _| child.descend(visit)));
    }

    /// Rewrites all expressions within this one and then this one.
    pub fn rewrite(&mut self, change: &mut dyn FnMut(&mut Expr)) {
        crate::model::with_stack(|| self.children_mut(&mut |child, _| child.rewrite(change)));
        change(self);
    }

    /// The variables that it uses and does not bind itself, once for each use.
    pub fn free_variables(&self) -> Vec<Slot> {
        let (mut used, mut bound) = (Vec::new(), Vec::new());
        self.descend(&mut |inner| match *inner.kind {
            ExprKind::Local(slot) => used.push(slot),
            _ => bound.extend(inner.bound()),
        });
        used.retain(|slot| !bound.contains(slot));
        used
    }

    /// The variables that this expression itself introduces.
    pub fn bound(&self) -> Vec<Slot> {
        match &*self.kind {
            ExprKind::Let(slot, ..) | ExprKind::Typeswitch(slot, ..) | ExprKind::Quantified { slot, .. } => vec![*slot],
            ExprKind::Candidates(candidates) => candidates.slot.into_iter().collect(),
            ExprKind::Flwor(flwor) => flwor.clauses.iter().flat_map(Clause::bound).collect(),
            ExprKind::Construct(template) => template.labels.clone(),
            ExprKind::Try(_, catches) => {
                catches.iter().flat_map(|catch| catch.first_slot..catch.first_slot + Catch::VARIABLES.len()).collect()
            }
            _ => Vec::new(),
        }
    }
}
