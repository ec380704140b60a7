//! SPARQL++'s expressions. The algebra has no place for them, so each is a call of a reserved name whose first
//! argument is an `EXISTS` that holds its pattern.

use std::sync::Arc;

use oxrdf::{Literal, NamedNode};
use spargebra::algebra::{Expression, Function, GraphPattern};

use super::source_iri;
use super::translator::Translator;
use crate::compile::library;
use crate::error::Result;
use crate::model::{QName, StaticContext, namespace};
use crate::plan::Callee;
use crate::plan::sparql::{DatasetClause, not_for_endpoints};
use crate::syntax::sparql::ast::{self, SetFunction};

/// Followed by the name of an aggregate, or by `ASK`. No script can write an IRI with a space.
const RESERVED: &str = "SPARQL++ ";

pub enum Extension<'a> {
    /// With the variables of the tuples.
    Aggregate(SetFunction, &'a GraphPattern, &'a [Expression]),
    Ask(&'a GraphPattern, Vec<DatasetClause<String>>),
}

impl<'a> Extension<'a> {
    pub fn of(expression: &'a Expression) -> Option<Self> {
        let Expression::FunctionCall(Function::Custom(name), arguments) = expression else { return None };
        let name = name.as_str().strip_prefix(RESERVED)?;
        let [Expression::Exists(pattern), rest @ ..] = &arguments[..] else { return None };
        let part = |part: &Expression| match part {
            Expression::NamedNode(iri) => Some(DatasetClause { source: iri.as_str().to_owned(), is_named: true }),
            Expression::Literal(iri) => Some(DatasetClause { source: iri.value().to_owned(), is_named: false }),
            _ => None,
        };
        Some(match SetFunction::named(name) {
            Some(function) => Self::Aggregate(function, pattern, rest),
            None => Self::Ask(pattern, rest.iter().filter_map(part).collect()),
        })
    }
}

impl Translator<'_> {
    pub fn set_aggregate(
        &mut self,
        function: SetFunction,
        variables: &[ast::Variable],
        pattern: &ast::Group,
    ) -> Result<Expression> {
        let variables = variables.iter().map(|variable| self.variable(variable).into()).collect();
        self.extension(function.name(), pattern, variables)
    }

    pub fn ask(&mut self, dataset: &[ast::DatasetClause], pattern: &ast::Group) -> Result<Expression> {
        if dataset.is_empty() {
            return Ok(Expression::Exists(self.group(pattern)?.into()));
        }
        let parts = dataset.iter().map(|part| {
            let iri = source_iri(part, self.scope)?;
            Ok(if part.named { NamedNode::new_unchecked(iri).into() } else { Literal::from(iri).into() })
        });
        let parts = parts.collect::<Result<_>>()?;
        self.extension("ASK", pattern, parts)
    }

    fn extension(&mut self, name: &str, pattern: &ast::Group, rest: Vec<Expression>) -> Result<Expression> {
        if self.in_service {
            return Err(not_for_endpoints(pattern.span));
        }
        self.extension.get_or_insert(pattern.span);
        let arguments = [Expression::Exists(self.group(pattern)?.into())].into_iter().chain(rest).collect();
        Ok(Expression::FunctionCall(Function::Custom(NamedNode::new_unchecked([RESERVED, name].concat())), arguments))
    }
}

/// The local name of an `fn:` function.
pub fn xpath_name(iri: &NamedNode) -> Option<&str> {
    iri.as_str().strip_prefix(namespace::FN)?.strip_prefix('#')
}

pub fn xpath_function(iri: &NamedNode, arity: usize, location: Option<&str>) -> Option<Callee> {
    let statics = Arc::new(StaticContext { base_uri: location.map(Into::into), ..StaticContext::default() });
    library::find(&QName::new("fn", namespace::FN, xpath_name(iri)?), arity, &statics).ok()?
}

/// `fn:concat` in standard SPARQL. It reads an unbound variable as the empty string.
pub fn concat(arguments: Vec<Expression>) -> Expression {
    let text = |argument| match argument {
        Expression::Variable(_) => Expression::Coalesce(vec![argument, Literal::from("").into()]),
        _ => argument,
    };
    let texts = arguments.into_iter().map(|argument| Expression::FunctionCall(Function::Str, vec![text(argument)]));
    Expression::FunctionCall(Function::Concat, texts.collect())
}
