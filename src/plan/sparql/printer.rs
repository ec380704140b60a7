//! Writes algebra as standard SPARQL for an endpoint, with the values of outer variables in it.
//!
//! A value only ever enters the text as a checked and escaped term.

use itertools::Itertools;
use oxrdf::{Literal, NamedNode, Term, Variable};
use rustc_hash::FxHashMap;
use spargebra::algebra::{AggregateExpression, AggregateFunction, Expression, Function, GraphPattern};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::shape::{self, SelectParts};
use crate::error::{Code, Result, bail};
use crate::model::with_stack;

const NO_SOLUTION: &str = "{ FILTER(false) }";

/// The column that tells which branch of a batch a solution is for. No script's variable starts with a dot.
pub const BRANCH: &str = ".branch";

/// What goes around several evaluations of a clause to make one query of them.
#[derive(PartialEq, Eq, Hash)]
pub struct BatchFrame {
    dataset: String,
    /// The order within a subquery is lost outside it, so it is asked for again.
    order: String,
}

impl BatchFrame {
    pub fn around<'b>(&self, branches: impl Iterator<Item = &'b str>) -> String {
        format!("SELECT *{} WHERE {}{}", self.dataset, union(branches), self.order)
    }

    pub fn counting<'b>(&self, branches: impl Iterator<Item = &'b str>) -> String {
        format!("SELECT (COUNT(*) AS ?count){} WHERE {}", self.dataset, union(branches))
    }
}

fn union<'b>(branches: impl Iterator<Item = &'b str>) -> String {
    let numbered = |(number, branch)| format!("{{ {{ {branch} }} BIND({number} AS {}) }}", variable(BRANCH));
    format!("{{ {} }}", branches.enumerate().map(numbered).join(" UNION "))
}

fn dataset_clauses(graphs: &[(bool, String)]) -> String {
    graphs.iter().map(|(named, iri)| format!(" FROM {}<{iri}>", if *named { "NAMED " } else { "" })).collect()
}

fn order_by(keys: impl Iterator<Item = (String, bool)>) -> String {
    let keys: String =
        keys.map(|(key, descends)| format!(" {}({key})", if descends { "DESC" } else { "ASC" })).collect();
    if keys.is_empty() { keys } else { format!(" ORDER BY{keys}") }
}

/// The outer variables, each with its distinct values.
#[derive(Clone, Default)]
pub struct QueryWriter<'a> {
    outer: Vec<(&'a str, Vec<&'a Term>)>,
    /// Those that have one value or none in the part being written.
    fixed: FxHashMap<&'a str, Option<&'a Term>>,
}

impl<'a> QueryWriter<'a> {
    pub fn new(outer: impl IntoIterator<Item = (&'a str, &'a [Term])>) -> Result<Self> {
        let mut writer = Self::default();
        for (name, terms) in outer {
            if let Some(problem) = terms.iter().find_map(why_unsendable) {
                bail!(Code::Sparql, "`${name}` holds {problem}, which cannot be sent to an endpoint");
            }
            match terms.iter().unique().collect_vec() {
                several if several.len() > 1 => writer.outer.push((name, several)),
                _ => drop(writer.fixed.insert(name, terms.first())),
            }
        }
        Ok(writer)
    }

    /// A clause, with the graphs that it reads.
    pub fn clause(&self, algebra: &GraphPattern, graphs: &[(bool, String)]) -> String {
        self.select(&SelectParts::of(algebra), &dataset_clauses(graphs))
    }

    /// What follows ASK, or the template of a CONSTRUCT.
    pub fn source(&self, pattern: &GraphPattern, graphs: &[(bool, String)]) -> String {
        format!("{} WHERE {}", dataset_clauses(graphs), self.group(pattern))
    }

    pub fn template(&self, triples: &[TriplePattern]) -> String {
        let node = |node: &TermPattern| match node {
            TermPattern::Literal(value) => literal(value),
            TermPattern::Variable(name) => variable(name.as_str()),
            _ => node.to_string(),
        };
        let triple = |triple: &TriplePattern| {
            format!("{} {} {} . ", node(&triple.subject), triple.predicate, node(&triple.object))
        };
        format!("{{ {}}}", triples.iter().map(triple).collect::<String>())
    }

    /// A clause as a subquery of a batch, unless projecting its sort keys would change what is distinct.
    pub fn branch(&self, algebra: &GraphPattern, graphs: &[(bool, String)]) -> Option<(BatchFrame, String)> {
        let parts = SelectParts::of(algebra);
        let is_projected =
            |key: &Expression| matches!(key, Expression::Variable(name) if parts.variables.contains(name));
        if parts.distinct && !parts.order.iter().all(|(key, _)| is_projected(key)) {
            return None;
        }
        let keys = || parts.order.iter().enumerate().map(|(index, key)| (variable(&format!(".key{index}")), key));
        let columns: String = keys().map(|(name, (key, _))| format!(" ({} AS {name})", self.expression(key))).collect();
        let order = order_by(keys().map(|(name, (_, descends))| (name, *descends)));
        Some((BatchFrame { dataset: dataset_clauses(graphs), order }, self.select(&parts, &columns)))
    }

    /// The solutions of a pattern that agree with one of `rows`, which hold values of `keys`.
    pub fn restricted(&self, pattern: &GraphPattern, columns: &[&str], keys: &[&str], rows: &[Vec<Term>]) -> String {
        let rows = rows.iter().map(|row| row.iter().map(term));
        let restriction = if keys.is_empty() { String::new() } else { values(keys.iter().copied(), rows) };
        let columns = projection(columns.iter().map(|name| variable(name)));
        format!("SELECT {columns} WHERE {{ {restriction} {} }}", self.group(pattern))
    }

    fn select(&self, parts: &SelectParts, after_columns: &str) -> String {
        let distinct = if parts.distinct { "DISTINCT " } else { "" };
        let columns = projection(parts.variables.iter().map(|name| variable(name.as_str())));
        let body = if shape::is_grouped(parts.body) { self.group(parts.body) } else { self.for_each_outer(parts.body) };
        let mut text = format!("SELECT {distinct}{columns}{after_columns} WHERE {body}");
        text += &order_by(parts.order.iter().map(|(key, descends)| (self.expression(key), *descends)));
        text.extend(parts.limit.map(|limit| format!(" LIMIT {limit}")));
        text.extend((parts.offset > 0).then(|| format!(" OFFSET {}", parts.offset)));
        text
    }

    /// A group for all combinations of the outer variables with several values. VALUES would not reach into nested
    /// scopes, so a pattern that has any is repeated with each combination as constants.
    fn for_each_outer(&self, pattern: &GraphPattern) -> String {
        let mut inner = Self { outer: Vec::new(), fixed: self.fixed.clone() };
        let (matched, filter) = self.without_filter(pattern);
        if self.outer.is_empty() || is_flat(matched) {
            let lists = self.outer.iter().map(|(name, terms)| values([*name], terms.iter().map(|value| [term(value)])));
            return format!("{{ {}{}{filter} }}", lists.collect::<String>(), inner.elements(matched));
        }
        let names = self.outer.iter().map(|(name, _)| *name);
        let combinations = self.outer.iter().map(|(_, terms)| terms.iter().copied()).multi_cartesian_product();
        let mut branches = combinations.map(|terms| {
            inner.fixed.extend(names.clone().zip(terms.iter().copied().map(Some)));
            format!("{{ {} {} }}", inner.group(pattern), values(names.clone(), [terms.into_iter().map(term)]))
        });
        format!("{{ {} }}", branches.join(" UNION "))
    }

    fn without_filter<'p>(&self, pattern: &'p GraphPattern) -> (&'p GraphPattern, String) {
        match pattern {
            GraphPattern::Filter { expr, inner } => (inner, format!(" FILTER({})", self.expression(expr))),
            _ => (pattern, String::new()),
        }
    }

    fn group(&self, pattern: &GraphPattern) -> String {
        let (pattern, filter) = self.without_filter(pattern);
        format!("{{ {}{filter} }}", self.elements(pattern))
    }

    /// The start of a group, which more may follow.
    fn elements(&self, pattern: &GraphPattern) -> String {
        with_stack(|| self.elements_if_possible(pattern)).unwrap_or_else(|| NO_SOLUTION.into())
    }

    /// Nothing if an outer variable has no value that could stand in its place.
    fn elements_if_possible(&self, pattern: &GraphPattern) -> Option<String> {
        Some(match pattern {
            GraphPattern::Bgp { patterns } => {
                let triples = patterns.iter().map(|triple| {
                    let (subject, object) = (self.node(&triple.subject)?, self.node(&triple.object)?);
                    Some(format!("{subject} {} {object} . ", self.name(&triple.predicate)?))
                });
                triples.collect::<Option<_>>()?
            }
            GraphPattern::Path { subject, path, object } => {
                format!("{} {path} {} . ", self.node(subject)?, self.node(object)?)
            }
            GraphPattern::Join { left, right } => match **right {
                GraphPattern::LeftJoin { .. }
                | GraphPattern::Minus { .. }
                | GraphPattern::Extend { .. }
                | GraphPattern::Join { .. } => {
                    format!("{} {}", self.elements(left), self.group(right))
                }
                _ => format!("{} {}", self.elements(left), self.elements(right)),
            },
            GraphPattern::LeftJoin { left, right, expression } => {
                let filter: String =
                    expression.iter().map(|test| format!(" FILTER({})", self.expression(test))).collect();
                format!("{} OPTIONAL {{ {}{filter} }}", self.elements(left), self.elements(right))
            }
            GraphPattern::Lateral { .. } => unreachable!("the grammar has no LATERAL"),
            GraphPattern::Filter { .. } => self.group(pattern),
            GraphPattern::Union { left, right } => {
                let side = |side: &GraphPattern| match side {
                    GraphPattern::Union { .. } => self.elements(side),
                    _ => self.group(side),
                };
                format!("{} UNION {}", side(left), side(right))
            }
            GraphPattern::Minus { left, right } => format!("{} MINUS {}", self.elements(left), self.group(right)),
            GraphPattern::Graph { name, inner } => format!("GRAPH {} {}", self.name(name)?, self.group(inner)),
            GraphPattern::Service { name, inner, silent } => {
                format!("SERVICE {}{} {}", if *silent { "SILENT " } else { "" }, self.name(name)?, self.group(inner))
            }
            GraphPattern::Extend { inner, variable: name, expression } => {
                format!("{} BIND({} AS {})", self.elements(inner), self.expression(expression), variable(name.as_str()))
            }
            GraphPattern::Values { variables, bindings } => self.inline_data(variables, bindings),
            GraphPattern::Group { inner, variables, aggregates } => {
                let keys = variables.iter().map(|key| variable(key.as_str())).collect_vec();
                let results = aggregates
                    .iter()
                    .map(|(name, of)| format!("({} AS {})", self.aggregate(of), variable(name.as_str())));
                let group_by = if keys.is_empty() { String::new() } else { format!(" GROUP BY {}", keys.join(" ")) };
                format!(
                    "{{ SELECT {} WHERE {}{group_by} }}",
                    projection(keys.into_iter().chain(results)),
                    self.for_each_outer(inner)
                )
            }
            GraphPattern::OrderBy { .. }
            | GraphPattern::Project { .. }
            | GraphPattern::Distinct { .. }
            | GraphPattern::Reduced { .. }
            | GraphPattern::Slice { .. } => format!("{{ {} }}", self.select(&SelectParts::of(pattern), "")),
        })
    }

    /// The column of an outer variable only selects rows.
    fn inline_data(&self, variables: &[Variable], rows: &[Vec<Option<GroundTerm>>]) -> String {
        let fixed = |name: &Variable| self.fixed.get(name.as_str());
        let rows = rows.iter().map(|row| variables.iter().zip(row.iter().map(|cell| cell.clone().map(Term::from))));
        let rows = rows.filter(|row| {
            row.clone().all(|(name, cell)| cell.is_none() || fixed(name).is_none_or(|value| *value == cell.as_ref()))
        });
        let cells = rows.map(|row| {
            row.filter(|(name, _)| fixed(name).is_none()).map(|(_, cell)| cell.as_ref().map_or("UNDEF".into(), term))
        });
        values(variables.iter().filter(|name| fixed(name).is_none()).map(Variable::as_str), cells)
    }

    fn node(&self, node: &TermPattern) -> Option<String> {
        match node {
            TermPattern::NamedNode(iri) => Some(iri.to_string()),
            TermPattern::Literal(value) => Some(literal(value)),
            // As a variable it may cross the braces that are added here.
            TermPattern::BlankNode(node) => Some(variable(&format!(".{}", node.as_str()))),
            TermPattern::Variable(name) => self.value(name),
        }
    }

    fn name(&self, name: &NamedNodePattern) -> Option<String> {
        match name {
            NamedNodePattern::NamedNode(iri) => Some(iri.to_string()),
            NamedNodePattern::Variable(name) => self.value(name).filter(|text| !text.starts_with('"')),
        }
    }

    fn value(&self, name: &Variable) -> Option<String> {
        self.fixed.get(name.as_str()).map_or_else(|| Some(variable(name.as_str())), |value| value.map(term))
    }

    fn aggregate(&self, aggregate: &AggregateExpression) -> String {
        let (function, distinct, argument) = match aggregate {
            AggregateExpression::CountSolutions { distinct } => (&AggregateFunction::Count, distinct, "*".into()),
            AggregateExpression::FunctionCall { name, expr, distinct } => (name, distinct, self.expression(expr)),
        };
        let separator = match function {
            AggregateFunction::GroupConcat { separator: Some(text) } => {
                format!("; SEPARATOR = {}", literal(&text.as_str().into()))
            }
            _ => String::new(),
        };
        format!("{function}({}{argument}{separator})", if *distinct { "DISTINCT " } else { "" })
    }

    fn expression(&self, expression: &Expression) -> String {
        let one = |operand: &Expression| with_stack(|| self.expression(operand));
        let infix = |a: &Expression, operator: &str, b: &Expression| format!("({} {operator} {})", one(a), one(b));
        let list = |operands: &[Expression]| operands.iter().map(one).join(", ");
        match expression {
            Expression::NamedNode(iri) => iri.to_string(),
            Expression::Literal(value) => literal(value),
            Expression::Variable(name) => self.value(name).unwrap_or_else(|| variable(name.as_str())),
            Expression::Bound(name) => match self.fixed.get(name.as_str()) {
                Some(value) => value.is_some().to_string(),
                None => format!("BOUND({})", variable(name.as_str())),
            },
            Expression::Or(a, b) => infix(a, "||", b),
            Expression::And(a, b) => infix(a, "&&", b),
            Expression::Equal(a, b) => infix(a, "=", b),
            Expression::Greater(a, b) => infix(a, ">", b),
            Expression::GreaterOrEqual(a, b) => infix(a, ">=", b),
            Expression::Less(a, b) => infix(a, "<", b),
            Expression::LessOrEqual(a, b) => infix(a, "<=", b),
            Expression::Add(a, b) => infix(a, "+", b),
            Expression::Subtract(a, b) => infix(a, "-", b),
            Expression::Multiply(a, b) => infix(a, "*", b),
            Expression::Divide(a, b) => infix(a, "/", b),
            Expression::In(needle, members) => format!("({} IN ({}))", one(needle), list(members)),
            Expression::UnaryPlus(operand) => format!("(+ {})", one(operand)),
            Expression::UnaryMinus(operand) => format!("(- {})", one(operand)),
            Expression::Not(operand) => format!("(! {})", one(operand)),
            Expression::Exists(pattern) => format!("EXISTS {}", self.within().group(pattern)),
            Expression::SameTerm(a, b) => format!("sameTerm({}, {})", one(a), one(b)),
            Expression::If(test, a, b) => format!("IF({}, {}, {})", one(test), one(a), one(b)),
            Expression::Coalesce(operands) => format!("COALESCE({})", list(operands)),
            Expression::FunctionCall(Function::Iri, arguments) => format!("IRI({})", list(arguments)),
            Expression::FunctionCall(function, arguments) => format!("{function}({})", list(arguments)),
        }
    }

    /// For a pattern that is tested on solutions in which the outer variables are already bound.
    fn within(&self) -> Self {
        Self { outer: Vec::new(), fixed: self.fixed.clone() }
    }
}

fn is_flat(pattern: &GraphPattern) -> bool {
    match pattern {
        GraphPattern::Join { left, right } => is_flat(left) && is_flat(right),
        _ => matches!(pattern, GraphPattern::Bgp { .. }),
    }
}

/// A name as an endpoint sees it: XQuery's dots and hyphens are not SPARQL.
pub fn remote_name(name: &str) -> String {
    name.replace('.', "_dot_").replace('-', "_dash_")
}

fn variable(name: &str) -> String {
    format!("?{}", remote_name(name))
}

/// SPARQL has no empty projection.
fn projection(mut columns: impl Iterator<Item = String>) -> String {
    Some(columns.join(" ")).filter(|text| !text.is_empty()).unwrap_or_else(|| format!("(1 AS {})", variable(".")))
}

fn values<'n>(
    names: impl IntoIterator<Item = &'n str>,
    rows: impl IntoIterator<Item = impl IntoIterator<Item = String>>,
) -> String {
    let rows = rows.into_iter().map(|row| format!("({})", row.into_iter().join(" "))).join(" ");
    format!("VALUES ({}) {{ {rows} }} ", names.into_iter().map(variable).join(" "))
}

fn term(term: &Term) -> String {
    match term {
        Term::Literal(value) => literal(value),
        other => other.to_string(),
    }
}

/// SPARQL undoes `\u` escapes before it reads strings, so a `u` after an escaped backslash is escaped too.
fn literal(literal: &Literal) -> String {
    literal
        .to_string()
        .split(r"\\")
        .enumerate()
        .map(|(index, part)| match part.as_bytes().first() {
            Some(letter @ (b'u' | b'U')) if index > 0 => format!("\\u{letter:04X}{}", &part[1..]),
            _ => part.to_owned(),
        })
        .join(r"\\")
}

/// Terms from XQuery have not been validated.
pub fn why_unsendable(term: &Term) -> Option<String> {
    let bad_iri = |iri: &str| NamedNode::new(iri).is_err().then(|| format!("the invalid IRI `{iri}`"));
    match term {
        Term::BlankNode(_) => Some("a blank node".into()),
        Term::NamedNode(iri) => bad_iri(iri.as_str()),
        Term::Literal(literal) => match literal.language() {
            Some(tag) => {
                oxilangtag::LanguageTag::parse(tag).is_err().then(|| format!("the invalid language tag `{tag}`"))
            }
            None => bad_iri(literal.datatype().as_str()),
        },
    }
}
