//! Graph patterns and property paths.

use itertools::Itertools;
use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Term, Variable};
use spargebra::algebra::{AggregateExpression, Expression, GraphPattern, PropertyPathExpression as Path};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern};

use super::{Layout, Printer};
use crate::model::with_stack;
use crate::plan::sparql::shape::SelectParts;

impl Printer<'_> {
    /// A pattern in braces.
    pub(super) fn group(&mut self, pattern: &GraphPattern) {
        let (matched, condition) = split_filter(pattern);
        self.braces(|this| {
            this.elements(matched);
            this.filter(condition);
        });
    }

    /// A group for all combinations of the outer variables that have several values. VALUES would not reach into
    /// nested scopes, so a pattern that has such scopes is repeated, with each combination as constants.
    pub(super) fn group_for_each_outer(&mut self, pattern: &GraphPattern) {
        let several = std::mem::take(&mut self.outer.several);
        let (matched, condition) = split_filter(pattern);
        if several.is_empty() || is_flat(matched) {
            self.braces(|this| {
                for (name, terms) in &several {
                    this.values([*name], terms.iter().map(|term| [Some(*term)]));
                }
                this.elements(matched);
                this.filter(condition);
            });
        } else {
            let names = several.iter().map(|(name, _)| *name);
            let combinations =
                several.iter().map(|(_, terms)| terms.iter().copied().map(Some)).multi_cartesian_product();
            let fixed = self.outer.fixed.clone();
            self.braces(|this| {
                this.line("");
                this.list(combinations, " UNION ", |this, terms| {
                    this.outer.fixed.extend(names.clone().zip(terms.iter().copied()));
                    this.braces(|this| {
                        this.nested_group(pattern);
                        this.values(names.clone(), [terms]);
                    });
                });
            });
            self.outer.fixed = fixed;
        }
        self.outer.several = several;
    }

    /// A group as an element of another group.
    pub(super) fn nested_group(&mut self, pattern: &GraphPattern) {
        self.line("");
        self.group(pattern);
    }

    fn filter(&mut self, condition: Option<&Expression>) {
        if let Some(condition) = condition {
            self.line("FILTER");
            self.parentheses(|this| this.sole_operand(condition));
        }
    }

    /// A pattern as the first elements of a group, which more elements may follow.
    fn elements(&mut self, pattern: &GraphPattern) {
        if self.can_match(pattern) {
            with_stack(|| self.operator(pattern));
        } else {
            self.block(|this| this.line("FILTER(false)"));
        }
    }

    /// False if an outer variable in the pattern's own terms has no value that SPARQL allows in its place.
    fn can_match(&self, pattern: &GraphPattern) -> bool {
        let fixed = |name: &Variable| self.outer.fixed.get(name.as_str());
        let is_node = |node: &TermPattern| match node {
            TermPattern::Variable(name) => fixed(name).is_none_or(Option::is_some),
            _ => true,
        };
        let is_name = |name: &NamedNodePattern| match name {
            NamedNodePattern::Variable(name) => fixed(name).is_none_or(|value| value.is_some_and(Term::is_named_node)),
            NamedNodePattern::NamedNode(_) => true,
        };
        match pattern {
            GraphPattern::Bgp { patterns } => patterns
                .iter()
                .all(|triple| is_node(&triple.subject) && is_name(&triple.predicate) && is_node(&triple.object)),
            GraphPattern::Path { subject, object, .. } => is_node(subject) && is_node(object),
            GraphPattern::Graph { name, .. } | GraphPattern::Service { name, .. } => is_name(name),
            _ => true,
        }
    }

    fn operator(&mut self, pattern: &GraphPattern) {
        match pattern {
            GraphPattern::Bgp { patterns } => {
                for triple in patterns {
                    self.triple(&triple.subject, |this| this.verb(&triple.predicate), &triple.object);
                }
            }
            GraphPattern::Path { subject, path: Path::NamedNode(iri), object } => {
                self.triple(subject, |this| this.predicate(iri), object);
            }
            GraphPattern::Path { subject, path, object } => self.triple(subject, |this| this.path(path), object),
            GraphPattern::Join { left, right } => {
                self.elements(left);
                match **right {
                    // Without braces, these operators would apply to the left side too.
                    GraphPattern::LeftJoin { .. }
                    | GraphPattern::Minus { .. }
                    | GraphPattern::Extend { .. }
                    | GraphPattern::Join { .. } => self.nested_group(right),
                    _ => self.elements(right),
                }
            }
            GraphPattern::LeftJoin { left, right, expression } => {
                self.elements(left);
                self.line("OPTIONAL ");
                self.braces(|this| {
                    this.elements(right);
                    this.filter(expression.as_ref());
                });
            }
            GraphPattern::Lateral { .. } => unreachable!("the grammar has no LATERAL"),
            GraphPattern::Filter { .. } => self.nested_group(pattern),
            GraphPattern::Union { .. } => {
                self.line("");
                self.alternatives(pattern);
            }
            GraphPattern::Minus { left, right } => {
                self.elements(left);
                self.line("MINUS ");
                self.group(right);
            }
            GraphPattern::Graph { name, inner } => self.named_group("GRAPH ", name, inner),
            GraphPattern::Service { name, inner, silent } => {
                self.named_group(if *silent { "SERVICE SILENT " } else { "SERVICE " }, name, inner);
            }
            GraphPattern::Extend { inner, variable, expression } => {
                self.elements(inner);
                self.line("BIND");
                self.named(|this| this.expression(expression), variable.as_str());
            }
            GraphPattern::Values { variables, bindings } => self.inline_data(variables, bindings),
            GraphPattern::Group { inner, variables, aggregates } => {
                self.block(|this| this.grouped_select(inner, variables, aggregates));
            }
            GraphPattern::OrderBy { .. }
            | GraphPattern::Project { .. }
            | GraphPattern::Distinct { .. }
            | GraphPattern::Reduced { .. }
            | GraphPattern::Slice { .. } => self.block(|this| this.select(&SelectParts::of(pattern), &[], &[])),
        }
    }

    fn triple(&mut self, subject: &TermPattern, verb: impl FnOnce(&mut Self), object: &TermPattern) {
        self.line("");
        self.node(subject);
        self.push(" ");
        verb(self);
        self.push(" ");
        self.node(object);
        self.push(" .");
    }

    pub(super) fn verb(&mut self, verb: &NamedNodePattern) {
        match verb {
            NamedNodePattern::NamedNode(iri) => self.predicate(iri),
            NamedNodePattern::Variable(name) => self.variable_or_value(name),
        }
    }

    fn predicate(&mut self, iri: &NamedNode) {
        if self.layout == Layout::Indented && *iri == rdf::TYPE { self.push("a") } else { self.iri(iri.as_str()) }
    }

    fn alternatives(&mut self, pattern: &GraphPattern) {
        let GraphPattern::Union { left, right } = pattern else { return self.group(pattern) };
        self.list([left, right], " UNION ", |this, side| with_stack(|| this.alternatives(side)));
    }

    fn named_group(&mut self, keyword: &str, name: &NamedNodePattern, inner: &GraphPattern) {
        self.line(keyword);
        match name {
            NamedNodePattern::NamedNode(iri) => self.iri(iri.as_str()),
            NamedNodePattern::Variable(name) => self.variable_or_value(name),
        }
        self.push(" ");
        self.group(inner);
    }

    fn grouped_select(&mut self, inner: &GraphPattern, keys: &[Variable], results: &[(Variable, AggregateExpression)]) {
        let names = keys.iter().map(Variable::as_str);
        self.line("SELECT");
        if results.is_empty() {
            self.projection(names.clone());
        } else {
            self.items(names.clone(), Self::variable);
            self.items(results, |this, (name, aggregate)| this.named(|this| this.aggregate(aggregate), name.as_str()));
        }
        self.line("WHERE ");
        self.group_for_each_outer(inner);
        if !keys.is_empty() {
            self.line("GROUP BY");
            self.items(names, Self::variable);
        }
    }

    /// The column of an outer variable is left out, and only selects the rows that agree with the variable's value.
    fn inline_data(&mut self, variables: &[Variable], rows: &[Vec<Option<GroundTerm>>]) {
        let fixed = variables.iter().map(|name| self.outer.fixed.get(name.as_str()).copied()).collect_vec();
        let agrees = |row: &Vec<Option<Term>>| {
            row.iter()
                .zip(&fixed)
                .all(|(cell, fixed)| cell.is_none() || fixed.is_none_or(|value| value == cell.as_ref()))
        };
        let rows = rows.iter().map(|row| row.iter().map(|cell| cell.clone().map(Term::from)).collect());
        let rows = rows.filter(agrees).collect_vec();
        let kept = fixed.iter().positions(Option::is_none);
        let cells = rows.iter().map(|row| kept.clone().map(|column| row.get(column)?.as_ref()));
        self.values(kept.clone().map(|column| variables[column].as_str()), cells);
    }

    /// A VALUES block, which keeps to one line.
    pub(super) fn values<'t>(
        &mut self,
        names: impl IntoIterator<Item = &'t str>,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = Option<&'t Term>>>,
    ) {
        let cell = |this: &mut Self, cell: Option<&Term>| match cell {
            Some(term) => this.term(term.as_ref()),
            None => this.push("UNDEF"),
        };
        self.line("VALUES ");
        self.parentheses(|this| this.list(names, " ", Self::variable));
        self.push(" { ");
        self.list(rows, " ", |this, row| this.parentheses(|this| this.list(row, " ", cell)));
        self.push(" }");
    }

    pub(super) fn path(&mut self, path: &Path) {
        with_stack(|| match path {
            Path::NamedNode(iri) => self.iri(iri.as_str()),
            Path::Sequence(a, b) => self.parentheses(|this| this.list([&**a, b], " / ", Self::path)),
            Path::Alternative(a, b) => self.parentheses(|this| this.list([&**a, b], " | ", Self::path)),
            Path::Reverse(inner) => self.unary_path("^", inner, ""),
            Path::ZeroOrMore(inner) => self.unary_path("", inner, "*"),
            Path::OneOrMore(inner) => self.unary_path("", inner, "+"),
            Path::ZeroOrOne(inner) => self.unary_path("", inner, "?"),
            Path::NegatedPropertySet(iris) => {
                self.push("!");
                self.parentheses(|this| this.list(iris.iter().map(NamedNode::as_str), " | ", Self::iri));
            }
        });
    }

    fn unary_path(&mut self, before: &str, inner: &Path, after: &str) {
        self.push(before);
        if self.layout == Layout::Indented && matches!(inner, Path::Sequence(..) | Path::Alternative(..)) {
            self.path(inner);
        } else {
            self.parentheses(|this| this.path(inner));
        }
        self.push(after);
    }
}

fn split_filter(pattern: &GraphPattern) -> (&GraphPattern, Option<&Expression>) {
    match pattern {
        GraphPattern::Filter { expr, inner } => (inner, Some(expr)),
        _ => (pattern, None),
    }
}

/// Whether a pattern has only triple patterns, and so no scope within it.
fn is_flat(pattern: &GraphPattern) -> bool {
    match pattern {
        GraphPattern::Join { left, right } => is_flat(left) && is_flat(right),
        _ => matches!(pattern, GraphPattern::Bgp { .. }),
    }
}
