//! SPARQL++'s expressions. The algebra has no place for them, so each is a call of a reserved name whose first
//! argument is an `EXISTS` that holds its pattern.

use std::sync::Arc;

use oxrdf::{Literal, NamedNode};
use spargebra::algebra::{Expression, Function, GraphPattern};

use super::translator::Translator;
use super::{relative_iri, source_iri};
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
        Some(match SetFunction::named(name) {
            Some(function) => Self::Aggregate(function, pattern, rest),
            None => Self::Ask(pattern, rest.iter().filter_map(dataset_clause).collect()),
        })
    }
}

/// The first operand is the source, an IRI if it is named. A second is the relative IRI that it was written as.
fn dataset_clause(part: &Expression) -> Option<DatasetClause<String>> {
    let Expression::Coalesce(operands) = part else { return None };
    let text = |operand: &Expression| match operand {
        Expression::NamedNode(iri) => Some(iri.as_str().to_owned()),
        Expression::Literal(iri) => Some(iri.value().to_owned()),
        _ => None,
    };
    let (source, is_named) = (text(operands.first()?)?, matches!(operands[0], Expression::NamedNode(_)));
    Some(DatasetClause { source, is_named, relative: operands.get(1).and_then(text) })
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
            let source = if part.named { NamedNode::new_unchecked(iri).into() } else { Literal::from(iri).into() };
            let relative = relative_iri(part, self.scope).map(|relative| Literal::from(relative).into());
            Ok(Expression::Coalesce([source].into_iter().chain(relative).collect()))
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
