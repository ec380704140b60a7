//! The state of a translation to algebra, and the translation of single terms.

use indexmap::IndexSet;
use oxrdf::{BlankNode, Literal, NamedNode, Variable};
use rustc_hash::FxHashMap;
use spargebra::algebra::{AggregateExpression, Expression, PropertyPathExpression};
use spargebra::term::{GroundTerm, NamedNodePattern};

use super::Scope;
use crate::error::{Code, Error, Result, Span, error};
use crate::model::{Text, namespace, with_stack};
use crate::syntax::sparql::ast;

/// The algebra nests where the text only lists, and it is cloned and dropped by recursion.
const DEEPEST_ALGEBRA: usize = 600;

pub struct Translator<'a> {
    pub scope: &'a dyn Scope,
    pub outer: IndexSet<Text>,
    /// Where each variable first occurs, which orders the columns of `*`.
    pub first_offsets: FxHashMap<Text, u32>,
    /// The columns of the SELECT that was translated last, which in the end is the outermost.
    pub projected: Vec<Text>,
    pub unknown_function: Option<Error>,
    pub warnings: Vec<Error>,
    /// Present where aggregates are allowed.
    pub aggregation: Option<Aggregation>,
    /// Each label's node, and the number of the basic graph pattern that it belongs to.
    pub labels: FxHashMap<Text, (BlankNode, usize)>,
    pub in_service: bool,
    /// The first expression that standard SPARQL cannot say.
    pub extension: Option<Span>,
    /// The calls in a template, each with the variable that stands for it. Absent outside templates.
    pub computed_terms: Option<Vec<(Variable, Expression)>>,
    pub paths: Vec<(PropertyPathExpression, Span)>,
    counter: usize,
    depth: usize,
}

#[derive(Default)]
pub struct Aggregation {
    pub aggregates: Vec<(Variable, AggregateExpression)>,
    /// The variables that were read outside any aggregate.
    pub bare: Vec<ast::Variable>,
}

impl<'a> Translator<'a> {
    pub fn new(scope: &'a dyn Scope) -> Self {
        Self {
            scope,
            outer: IndexSet::new(),
            first_offsets: FxHashMap::default(),
            projected: Vec::new(),
            unknown_function: None,
            warnings: Vec::new(),
            aggregation: None,
            labels: FxHashMap::default(),
            in_service: false,
            extension: None,
            computed_terms: None,
            paths: Vec::new(),
            counter: 0,
            depth: 0,
        }
    }

    /// Translates the parts of something that becomes `levels` levels of algebra.
    pub fn nested<T>(&mut self, levels: usize, span: Span, parts: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth + levels > DEEPEST_ALGEBRA {
            return Err(error!(Code::Limit, "more than {DEEPEST_ALGEBRA} operations are chained here").at(span));
        }
        self.depth += levels;
        let result = with_stack(|| parts(self));
        self.depth -= levels;
        result
    }

    pub fn next_number(&mut self) -> usize {
        self.counter += 1;
        self.counter
    }

    /// No name in a script starts with a dot.
    pub fn fresh_variable(&mut self) -> Variable {
        Variable::new_unchecked(format!(".{}", self.next_number()))
    }

    pub fn fresh_blank_node(&mut self) -> BlankNode {
        BlankNode::new_unchecked(format!("n{}", self.next_number()))
    }

    pub fn variable(&mut self, variable: &ast::Variable) -> Variable {
        if self.scope.has_variable(&variable.name) {
            self.outer.insert(variable.name.clone());
        }
        let first = self.first_offsets.entry(variable.name.clone()).or_insert(u32::MAX);
        *first = variable.span.start.min(*first);
        Variable::new_unchecked(&variable.name)
    }

    /// The variable after `AS`, which must be new.
    pub fn assigned_variable(&mut self, variable: &ast::Variable, in_scope: &IndexSet<Variable>) -> Result<Variable> {
        let name = &variable.name;
        let assigned = self.variable(variable);
        if self.scope.has_variable(name) {
            let error =
                error!(Code::XPST0003, "`${name}` is already in scope, so it is a constant and cannot be assigned");
            return Err(error.with_help("choose another name").at(variable.span));
        }
        if in_scope.contains(&assigned) {
            return Err(error!(Code::XPST0003, "`?{name}` is already bound and cannot be assigned").at(variable.span));
        }
        Ok(assigned)
    }

    pub fn iri(&self, iri: &ast::Iri) -> Result<NamedNode> {
        absolute_iri(iri, self.scope)
    }

    /// May stay relative, so that `graph <g.ttl>` finds `from named <g.ttl>`.
    pub fn name(&mut self, name: &ast::Name) -> Result<NamedNodePattern> {
        Ok(match name {
            ast::Name::Variable(variable) => self.variable(variable).into(),
            ast::Name::Iri(iri) => NamedNode::new_unchecked(resolve_iri(iri, self.scope)?).into(),
        })
    }

    pub fn constant(&self, constant: &ast::Constant) -> Result<GroundTerm> {
        Ok(match constant {
            ast::Constant::Iri(iri) => self.iri(iri)?.into(),
            ast::Constant::String(text) => Literal::new_simple_literal(text).into(),
            ast::Constant::Typed(text, datatype) => Literal::new_typed_literal(text, self.iri(datatype)?).into(),
            ast::Constant::Tagged(text, tag, span) => Literal::new_language_tagged_literal(text, tag)
                .map_err(|cause| error!(Code::XPST0003, "`{tag}` is not a language tag: {cause}").at(*span))?
                .into(),
        })
    }
}

/// Expands a prefixed name, or resolves against the declared base. Without one, a relative IRI stays as it is.
pub fn resolve_iri(iri: &ast::Iri, scope: &dyn Scope) -> Result<String> {
    let Some(prefix) = &iri.prefix else {
        let Some(base) = scope.base() else { return Ok(iri.text.to_string()) };
        let resolved = oxiri::Iri::parse(base).and_then(|base| base.resolve(&iri.text));
        return resolved.map(oxiri::Iri::into_inner).map_err(|cause| invalid_iri(&iri.text, &cause, iri.span));
    };
    match scope.namespace(prefix) {
        // XML's names for the datatypes and functions lack the `#` that their IRIs have.
        Some(xml @ (namespace::XS | namespace::FN)) => Ok(format!("{xml}#{}", iri.text)),
        Some(namespace) => Ok(format!("{namespace}{}", iri.text)),
        None => Err(error!(Code::XPST0081, "the prefix `{prefix}:` is not declared")
            .with_help(format!("declare it with `prefix {prefix}: <…>`"))
            .suggesting(prefix, scope.prefixes().into_iter().filter(|known| !known.is_empty()))
            .at(iri.span)),
    }
}

pub fn absolute_iri(iri: &ast::Iri, scope: &dyn Scope) -> Result<NamedNode> {
    let text = resolve_iri(iri, scope)?;
    match oxiri::IriRef::parse(text.as_str()).map(|parsed| parsed.is_absolute()) {
        Ok(true) => Ok(NamedNode::new_unchecked(text)),
        Ok(false) => Err(error!(Code::XPST0003, "<{text}> is a relative IRI, and no base is declared")
            .with_help("write it in full, or declare `base <…>`")
            .at(iri.span)),
        Err(cause) => Err(invalid_iri(&text, &cause, iri.span)),
    }
}

fn invalid_iri(text: &str, cause: &oxiri::IriParseError, span: Span) -> Error {
    error!(Code::XPST0003, "<{text}> is not a valid IRI: {cause}").at(span)
}
