//! CONSTRUCT queries as rules.

use indexmap::IndexMap;
use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{TermPattern, TriplePattern};

use super::algebra::{conjuncts, filter};
use super::branch::{Branch, Origin};
use super::condition::{Condition, as_comparison, as_constant};
use super::link::Draft;
use super::read::{invalid, unsafe_rule};
use super::term::{Term, Triple};
use crate::compile::sparql::shape::{self, SelectParts};
use crate::compile::sparql::{QueryForm, compile_query};
use crate::error::Result;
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
    } else if plan.clause.volatile {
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
            return Err(unsafe_rule(&format!("?{variable}"), span));
        }
        for (index, pattern) in alternatives.iter().enumerate() {
            let origin = Origin { alternative: (alternatives.len() > 1).then_some(index + 1), ..origin };
            drafts.push(conjunctive(head, pattern, origin).unwrap_or_else(|| opaque(head, pattern, origin)));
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

/// Triples and comparisons, which are pruned as those of any other rule.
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
