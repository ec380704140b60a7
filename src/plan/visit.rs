//! The direct subexpressions of an expression, for analyses and rewrites to walk.

use super::*;

/// How a subexpression is evaluated, relative to its parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// At most once, with the same focus.
    Once,
    /// Any number of times, with the same focus.
    Repeated,
    /// Any number of times, with a focus of its own.
    Focused,
}

/// Writes a walk once for shared and once for exclusive references.
macro_rules! walks {
    ($children:ident $(, $mutable:tt)?) => {
        impl Expr {
            /// Visits the direct subexpressions, in the order of evaluation.
            pub fn $children<'a>(&'a $($mutable)? self, visit: &mut dyn FnMut(&'a $($mutable)? Expr, Place)) {
                use ExprKind as Kind;
                use Place::{Focused, Once, Repeated};
                match &$($mutable)? *self.kind {
                    Kind::Constant(_) | Kind::Local(_) | Kind::Global(_) | Kind::ContextItem | Kind::InitialItem
                    | Kind::FunctionReference(_) => {}
                    Kind::Sign { operand, .. } | Kind::Root(operand) | Kind::InitialFocus(operand)
                    | Kind::InstanceOf(operand, _)
                    | Kind::Check(operand, _) | Kind::Cast(operand, _) | Kind::Castable(operand, _)
                    | Kind::CurlyArray(operand) | Kind::Document(operand, _) | Kind::Lookup(operand, None)
                    | Kind::Memo { expression: operand, .. } => visit(operand, Once),
                    Kind::Let(_, left, right) | Kind::And(left, right) | Kind::Or(left, right)
                    | Kind::Compare(Compare { left, right, .. }) | Kind::ComparePositions(_, left, right)
                    | Kind::Arithmetic(_, left, right) | Kind::Range(left, right) | Kind::Set(_, left, right)
                    | Kind::Lookup(left, Some(right)) => [left, right].into_iter().for_each(|each| visit(each, Once)),
                    Kind::Sequence(items) | Kind::Call(_, items) | Kind::Closure(_, items) | Kind::SquareArray(items)
                    | Kind::Interpolated(items) => items.into_iter().for_each(|item| visit(item, Once)),
                    Kind::If(test, then, otherwise) => [test, then, otherwise].into_iter().for_each(|each| visit(each, Once)),
                    Kind::Switch { operand, cases, default, .. } => {
                        let cases = cases.into_iter().flat_map(|(values, body)| values.into_iter().chain([body]));
                        [operand].into_iter().chain(cases).chain([default]).for_each(|each| visit(each, Once));
                    }
                    Kind::Typeswitch(_, operand, cases) => {
                        visit(operand, Once);
                        cases.into_iter().for_each(|(_, body)| visit(body, Once));
                    }
                    Kind::Try(attempt, catches) => {
                        visit(attempt, Once);
                        catches.into_iter().for_each(|Catch { body, .. }| visit(body, Once));
                    }
                    Kind::Flwor(Flwor { clauses, body, .. }) => {
                        let mut place = Once;
                        for clause in clauses {
                            let after = if clause.is_loop() { Repeated } else { place };
                            clause.$children(&mut |child, own| visit(child, if own == Once { place } else { own }));
                            place = after;
                        }
                        visit(body, place);
                    }
                    Kind::Quantified { source, condition, .. } => {
                        visit(source, Once);
                        visit(condition, Repeated);
                    }
                    Kind::Path(start, steps) => {
                        visit(start, Once);
                        steps.into_iter().for_each(|step| step.$children(visit));
                    }
                    Kind::Slash(left, right) | Kind::Each(left, right) | Kind::Filter(left, Predicate { test: right, .. }) => {
                        visit(left, Once);
                        visit(right, Focused);
                    }
                    Kind::AmongSiblings(nodes, predicates) => {
                        visit(nodes, Once);
                        predicates.into_iter().for_each(|Predicate { test, .. }| visit(test, Focused));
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
                        terms.into_iter().for_each(|(term, _)| term.$children(visit));
                        for action in actions {
                            if let Action::Nested(triples, _) = action {
                                visit(triples, Once);
                            }
                        }
                    }
                    Kind::Candidates(Candidates { source, slot, key, probe, .. }) => {
                        visit(source, Once);
                        visit(key, if slot.is_some() { Repeated } else { Focused });
                        visit(probe, Once);
                    }
                }
            }
        }

        impl Clause {
            pub fn $children<'a>(&'a $($mutable)? self, visit: &mut dyn FnMut(&'a $($mutable)? Expr, Place)) {
                match self {
                    Self::For(_, operand) | Self::Let(_, operand) | Self::Where(operand) => visit(operand, Place::Once),
                    Self::Stream(_, Stream { documents, steps, .. }) => {
                        match documents {
                            Documents::Input(_) => {}
                            Documents::Named(reference, _) | Documents::Collection(reference, _) => visit(reference, Place::Once),
                            Documents::Rows(call) => {
                                let RowCall { arguments, conditions, .. } = &$($mutable)? **call;
                                arguments.into_iter().for_each(|argument| visit(argument, Place::Once));
                                conditions.into_iter().for_each(|Predicate { test, .. }| visit(test, Place::Focused));
                            }
                        }
                        steps.into_iter().for_each(|step| step.$children(visit));
                    }
                    Self::Window(window) => {
                        let Window { source, start, end, .. } = &$($mutable)? **window;
                        visit(source, Place::Once);
                        [start].into_iter().chain(end).for_each(|WindowEdge { when, .. }| visit(when, Place::Repeated));
                    }
                    Self::OrderBy { keys, .. } => keys.into_iter().for_each(|OrderKey { key, .. }| visit(key, Place::Once)),
                    Self::Sparql(Sparql { dataset, outer, .. }) => {
                        match dataset {
                            Dataset::Default => {}
                            Dataset::Inherited(variable) => visit(variable, Place::Once),
                            Dataset::Own(sources) => sources.into_iter().for_each(|(_, source)| visit(source, Place::Once)),
                        }
                        outer.into_iter().for_each(|value| visit(value, Place::Once));
                    }
                    Self::Sql(Sql { inputs, .. }) => inputs.into_iter().for_each(|input| visit(input, Place::Once)),
                    Self::Count(_) | Self::GroupBy { .. } => {}
                }
            }
        }

        impl Step {
            fn $children<'a>(&'a $($mutable)? self, visit: &mut dyn FnMut(&'a $($mutable)? Expr, Place)) {
                for Predicate { test, .. } in &$($mutable)? self.predicates {
                    visit(test, Place::Focused);
                }
            }
        }

        impl TermPlan {
            pub fn $children<'a>(&'a $($mutable)? self, visit: &mut dyn FnMut(&'a $($mutable)? Expr, Place)) {
                match self {
                    Self::Constant(_) | Self::Fresh | Self::Row(_) => {}
                    Self::Prefixed(Namespace::Computed(first), second)
                    | Self::Tagged { text: first, language: Language::Computed(second) } => {
                        visit(first, Place::Once);
                        visit(second, Place::Once);
                    }
                    Self::Value(only) | Self::Iri(only) | Self::Datatype(only) | Self::Keyed(_, only)
                    | Self::Prefixed(_, only) | Self::Tagged { text: only, .. } | Self::Typed { text: only, .. } => {
                        visit(only, Place::Once);
                    }
                }
            }
        }
    };
}

walks!(children);
walks!(children_mut, mut);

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

    /// The variables that it uses and does not bind itself.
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
