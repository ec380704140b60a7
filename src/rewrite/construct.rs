//! CONSTRUCT queries as correspondences.

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Variable};
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::algebra::{conjuncts, filter};
use super::branch::{Branch, Origin};
use super::condition::{Condition, as_comparison, as_constant};
use super::link::Draft;
use super::read::{invalid, unbound};
use super::render::same;
use super::term::{Term, Triple};
use crate::compile::sparql::compile_query;
use crate::error::Result;
use crate::model::with_stack;
use crate::plan::sparql::QueryForm;
use crate::plan::sparql::shape::{self, SelectParts};
use crate::syntax::sparql::ast::{Declaration, Iri, Query};

/// A draft for each triple of the template and each branch of the pattern.
pub fn drafts(query: &Query, prefixes: &IndexMap<String, String>, origin: Origin) -> Result<Vec<Draft>> {
    let span = origin.span;
    let declare = |(prefix, iri): (&String, &String)| {
        Declaration::Prefix(prefix.into(), Iri { prefix: None, text: iri.into(), span })
    };
    let plan = compile_query(&Query { prologue: prefixes.iter().map(declare).collect(), ..query.clone() }, None)?;
    let QueryForm::Construct(template) = &plan.form else { return Err(invalid("expected a CONSTRUCT query", span)) };
    if let Some(part) = query.dataset.first() {
        return Err(invalid("a mapping rule reads the data of the query, so it has no FROM", part.span));
    } else if plan.clause.extension.is_some() {
        return Err(invalid("a mapping rule cannot have an aggregate over a set, or an ASK with FROM", span));
    } else if plan.clause.is_non_deterministic() {
        return Err(invalid("a mapping rule cannot make up values with BNODE, RAND or UUID", span));
    }
    let parts = SelectParts::of(&plan.clause.algebra);
    let whole = if parts.is_plain() { parts.body } else { &plan.clause.algebra };
    let (alternatives, bound) = (alternatives(whole), shape::possible(whole));
    let mut drafts = Vec::new();
    for head in template {
        if [&head.subject, &head.object].iter().any(|term| matches!(term, TermPattern::BlankNode(_))) {
            let error = invalid("the template of a mapping rule cannot hold a blank node", span);
            return Err(error.with_help("name the node with a Skolem function, or with BIND and IRI"));
        } else if let Some(variable) = shape::triple_variables(head).find(|variable| !bound.contains(variable)) {
            return Err(unbound(&format!("?{variable}"), span));
        }
        for (index, pattern) in alternatives.iter().enumerate() {
            let origin = Origin { alternative: (alternatives.len() > 1).then_some(index + 1), ..origin };
            for (head, pattern) in by_name(head, pattern) {
                drafts.push(conjunctive(&head, &pattern, origin).unwrap_or_else(|| opaque(&head, &pattern, origin)));
            }
        }
    }
    Ok(drafts)
}

fn alternatives(pattern: &GraphPattern) -> Vec<&GraphPattern> {
    match pattern {
        GraphPattern::Union { left, right } => [alternatives(left), alternatives(right)].concat(),
        _ => vec![pattern],
    }
}

/// A head and a pattern for each predicate or class that a variable in the head can be, if the pattern spells them out.
fn by_name(head: &TriplePattern, pattern: &GraphPattern) -> Vec<(TriplePattern, GraphPattern)> {
    let variable = match (&head.predicate, &head.object) {
        (NamedNodePattern::Variable(variable), _) => Some(variable),
        (NamedNodePattern::NamedNode(iri), TermPattern::Variable(variable)) if *iri == rdf::TYPE => Some(variable),
        _ => None,
    };
    let Some((variable, iris)) = variable.and_then(|variable| Some((variable, values_of(pattern, variable)?))) else {
        return vec![(head.clone(), pattern.clone())];
    };
    let named = |iri: &NamedNode| {
        let mut head = head.clone();
        match head.predicate {
            NamedNodePattern::Variable(_) => head.predicate = iri.clone().into(),
            NamedNodePattern::NamedNode(_) => head.object = iri.clone().into(),
        }
        by_name(&head, &filter(pattern.clone(), [same(variable.clone().into(), iri.clone().into())]))
    };
    iris.into_iter().unique().flat_map(named).collect()
}

/// The IRIs that a variable is among where it is bound, unless it may be anything else.
fn values_of<'a>(pattern: &'a GraphPattern, variable: &Variable) -> Option<Vec<&'a NamedNode>> {
    let of = |pattern| with_stack(|| values_of(pattern, variable));
    match pattern {
        _ if !shape::possible(pattern).contains(variable.as_str()) => Some(Vec::new()),
        GraphPattern::Extend { variable: assigned, expression, .. } if assigned == variable => outcomes(expression),
        GraphPattern::Values { variables, bindings } => {
            let column = variables.iter().position(|other| other == variable)?;
            let iri = |cell: &'a GroundTerm| if let GroundTerm::NamedNode(iri) = cell { Some(iri) } else { None };
            bindings.iter().filter_map(|row| row[column].as_ref()).map(iri).collect()
        }
        GraphPattern::Join { left, right } => {
            let sides = [left, right].map(|side| (shape::certain(side).contains(variable.as_str()), of(side)));
            match sides {
                [(true, Some(iris)), _] | [_, (true, Some(iris))] => Some(iris),
                [(_, left), (_, right)] => Some([left?, right?].concat()),
            }
        }
        GraphPattern::Union { left, right } | GraphPattern::LeftJoin { left, right, .. } => {
            Some([of(left)?, of(right)?].concat())
        }
        GraphPattern::Minus { left: inner, .. }
        | GraphPattern::Filter { inner, .. }
        | GraphPattern::Extend { inner, .. }
        | GraphPattern::Project { inner, .. }
        | GraphPattern::Distinct { inner } => of(inner),
        _ => None,
    }
}

fn outcomes(expression: &Expression) -> Option<Vec<&NamedNode>> {
    let choices = match expression {
        Expression::NamedNode(iri) => return Some(vec![iri]),
        Expression::If(_, a, b) => vec![&**a, b],
        Expression::Coalesce(list) => list.iter().collect(),
        _ => return None,
    };
    Some(choices.into_iter().map(|choice| with_stack(|| outcomes(choice))).collect::<Option<Vec<_>>>()?.concat())
}

/// Triples and comparisons, which are pruned like the goals of any other correspondence.
fn conjunctive(head: &TriplePattern, pattern: &GraphPattern, origin: Origin) -> Option<Draft> {
    let (pattern, tests) = match pattern {
        GraphPattern::Filter { expr, inner } => (&**inner, conjuncts(expr)),
        _ => (pattern, Vec::new()),
    };
    let GraphPattern::Bgp { patterns } = pattern else { return None };
    let mut variables = Variables::default();
    let atoms = patterns.iter().map(|triple| variables.atom(triple)).collect();
    let count = variables.0.len();
    let mut operand = |operand: &Expression| match operand {
        Expression::Variable(variable) => Some(variables.term(variable.clone().into())),
        _ => as_constant(operand),
    };
    let condition = |test| {
        let (left, operator, right) = as_comparison(test)?;
        Some(Condition::compare(operand(left)?, operator, operand(right)?))
    };
    let conditions = tests.into_iter().map(condition).collect::<Option<_>>()?;
    let outputs = variables.atom(head).into();
    let body = Branch { outputs, atoms, conditions, variables: count, origins: vec![origin], nested: Vec::new() };
    (variables.0.len() == count).then_some(Draft { body, pattern: None, origin, spans: Vec::new() })
}

fn opaque(head: &TriplePattern, pattern: &GraphPattern, origin: Origin) -> Draft {
    let mut variables = Variables::default();
    let outputs = variables.atom(head).into();
    let columns: Vec<_> = variables.0.iter().filter_map(shape::term_variable).map(Variable::new_unchecked).collect();
    let certain = shape::certain(pattern);
    let doubtful = columns.iter().filter(|column| !certain.contains(column.as_str())).cloned();
    let pattern = filter(pattern.clone(), doubtful.map(Expression::Bound));
    let body = Branch { outputs, variables: columns.len(), origins: vec![origin], ..Branch::default() };
    Draft { body, pattern: Some((pattern, columns)), origin, spans: Vec::new() }
}

/// Numbers the variables and blank nodes of a query.
#[derive(Default)]
struct Variables(indexmap::IndexSet<TermPattern>);

impl Variables {
    fn atom(&mut self, triple: &TriplePattern) -> Triple {
        [triple.subject.clone(), triple.predicate.clone().into(), triple.object.clone()].map(|term| self.term(term))
    }

    fn term(&mut self, term: TermPattern) -> Term {
        match term {
            TermPattern::NamedNode(iri) => Term::constant(iri),
            TermPattern::Literal(literal) => Term::constant(literal),
            variable => Term::Variable(self.0.insert_full(variable).0),
        }
    }
}
