//! Branches back to algebra.

use indexmap::IndexMap;
use itertools::chain;
use oxrdf::{Literal, Variable};
use rustc_hash::FxHashMap;
use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::algebra::{Fresh, distinct, each_variable, extend, filter, join};
use super::branch::{Branch, Nested};
use super::condition::Condition;
use super::term::{Skolem, Term, Triple};
use crate::compile::sparql::comparison;

/// The variables that have a value before a pattern is matched. BIND cannot test such a value, so a filter must.
#[derive(Clone, Default)]
pub struct Given {
    /// The script's variables, which are constants in a clause.
    pub outer: Vec<Variable>,
    /// Those that the solution under an EXISTS may bind. They are bound as well as tested, since engines differ on
    /// whether a nested group sees them.
    pub tested: Vec<Variable>,
}

impl Given {
    fn has(&self, variable: &Variable) -> bool {
        self.outer.contains(variable) || self.tested.contains(variable)
    }

    /// The solutions of `pattern` that meet `conditions`, with each variable bound to its value.
    pub fn bind(
        &self,
        pattern: GraphPattern,
        mut conditions: Vec<Expression>,
        mut values: Vec<(Variable, Expression)>,
    ) -> GraphPattern {
        for (variable, value) in values.iter().filter(|(variable, _)| self.has(variable)) {
            conditions.push(match self.outer.contains(variable) {
                true => same(variable.clone().into(), value.clone()),
                false => same_if_bound(variable.clone(), value.clone()),
            });
        }
        values.retain(|(variable, _)| !self.outer.contains(variable));
        let bind_all =
            |pattern| values.iter().cloned().fold(pattern, |inner, (name, value)| extend(inner, name, value));
        match values.iter().any(|(variable, _)| self.has(variable)) {
            true => bind_all(filter(pattern, conditions)),
            false => filter(bind_all(pattern), conditions),
        }
    }
}

/// A pattern that binds `variables` to the branch's outputs. Its other variables are new.
pub fn render(branch: &Branch, variables: &[Variable], given: &Given, fresh: &mut Fresh) -> GraphPattern {
    let mut renderer = Renderer { names: FxHashMap::default(), fresh };
    let mut computed = Vec::new();
    for (variable, term) in variables.iter().zip(&branch.outputs) {
        // A given value would reach into a nested pattern, and change what its OPTIONAL or BIND does.
        let can_name = !(given.has(variable) && branch.is_nested(term));
        match term {
            Term::Variable(number) if can_name && !renderer.names.contains_key(number) => {
                renderer.names.insert(*number, variable.clone());
            }
            _ => computed.push((variable, term)),
        }
    }
    let patterns = branch.atoms.iter().map(|atom| renderer.triple(atom)).collect();
    let (mut pattern, mut conditions) = (GraphPattern::Bgp { patterns }, Vec::new());
    for nested in &branch.nested {
        pattern = join(renderer.nested(nested, &mut conditions), pattern);
    }
    conditions.extend(branch.conditions.iter().map(|condition| renderer.condition(condition)));
    let values = computed.into_iter().map(|(variable, term)| (variable.clone(), renderer.value(term))).collect();
    given.bind(pattern, conditions, values)
}

struct Renderer<'a> {
    names: FxHashMap<usize, Variable>,
    fresh: &'a mut Fresh,
}

impl Renderer<'_> {
    fn name(&mut self, number: usize) -> Variable {
        self.names.entry(number).or_insert_with(|| self.fresh.variable()).clone()
    }

    fn triple(&mut self, atom: &Triple) -> TriplePattern {
        let [subject, predicate, object] = atom.each_ref().map(|term| match self.value(term) {
            Expression::NamedNode(iri) => iri.into(),
            Expression::Literal(literal) => literal.into(),
            Expression::Variable(variable) => variable.into(),
            _ => unreachable!("a call is compared with a variable, and never put in an atom"),
        });
        let predicate = match predicate {
            TermPattern::NamedNode(iri) => NamedNodePattern::from(iri),
            TermPattern::Variable(variable) => variable.into(),
            _ => unreachable!("a branch with a literal for a predicate is pruned"),
        };
        TriplePattern { subject, predicate, object }
    }

    fn nested(&mut self, Nested { view, arguments }: &Nested, conditions: &mut Vec<Expression>) -> GraphPattern {
        let mut renamed = IndexMap::new();
        for (index, (column, argument)) in view.columns.iter().zip(arguments).enumerate() {
            let name = match argument {
                Term::Variable(number) if !arguments[..index].contains(argument) => self.name(*number),
                _ => {
                    let name = self.fresh.variable();
                    conditions.push(same(name.clone().into(), self.value(argument)));
                    name
                }
            };
            renamed.insert(column.clone(), name);
        }
        let variables = renamed.values().cloned().collect();
        let mut pattern = view.pattern.clone();
        each_variable(&mut pattern, &mut |variable| {
            *variable = renamed.entry(variable.clone()).or_insert_with(|| self.fresh.variable()).clone();
        });
        distinct(pattern, variables)
    }

    fn condition(&mut self, condition: &Condition) -> Expression {
        let not = |test: Expression| Expression::Not(test.into());
        match condition {
            Condition::Compare(left, operator, right) => comparison(self.value(left), *operator, self.value(right)),
            Condition::Same(left, right) => same(self.value(left), self.value(right)),
            Condition::NotLiteral(term) => not(call(Function::IsLiteral, self.value(term))),
            Condition::NotBlank(term) => not(call(Function::IsBlank, self.value(term))),
            Condition::IsIri(term) => call(Function::IsIri, self.value(term)),
        }
    }

    fn value(&mut self, term: &Term) -> Expression {
        match term {
            Term::Variable(number) => self.name(*number).into(),
            Term::Constant(value) => match &**value {
                oxrdf::Term::NamedNode(iri) => iri.clone().into(),
                oxrdf::Term::Literal(literal) => literal.clone().into(),
                oxrdf::Term::BlankNode(_) => unreachable!("neither alignments nor queries have blank constants"),
            },
            Term::Skolem(function, arguments) => self.skolem(function, arguments),
        }
    }

    fn skolem(&mut self, function: &Skolem, arguments: &[Term]) -> Expression {
        let text = |text: &str| (!text.is_empty()).then(|| Expression::Literal(text.into()));
        let pieces = function.pieces.iter().flat_map(|(argument, after)| {
            let encoded = call(Function::EncodeForUri, call(Function::Str, self.value(&arguments[*argument])));
            chain!([encoded], text(after))
        });
        call(Function::Iri, Expression::FunctionCall(Function::Concat, chain!(text(&function.start), pieces).collect()))
    }
}

fn call(function: Function, argument: Expression) -> Expression {
    Expression::FunctionCall(function, vec![argument])
}

pub fn same(left: Expression, right: Expression) -> Expression {
    Expression::SameTerm(left.into(), right.into())
}

pub fn same_if_bound(variable: Variable, value: Expression) -> Expression {
    Expression::Coalesce(vec![same(variable.into(), value), Literal::from(true).into()])
}
