//! SPARQL's static checks and translation to algebra, and from there to a program over slots.

pub mod effects;
mod expression;
pub mod extensions;
mod pattern;
mod planner;
mod regex;
mod select;
mod translator;

use std::sync::Arc;

use indexmap::IndexMap;
use spargebra::algebra::GraphPattern;

pub use self::expression::comparison;
pub use self::planner::plan_rule;
use self::translator::Translator;
pub use self::translator::resolve_iri;
use crate::error::{Code, Result, error};
use crate::model::{Text, namespace};
use crate::plan::sparql::DatasetClause;
use crate::plan::sparql::{ClausePlan, GraphSource, QueryForm, QueryPlan};
use crate::syntax::sparql::ast;

/// What is declared around a clause.
pub trait Scope {
    fn namespace(&self, prefix: &str) -> Option<&str>;
    fn prefixes(&self) -> Vec<&str>;
    /// The declared `base`.
    fn base(&self) -> Option<&str>;
    fn declares_base(&self) -> bool {
        self.base().is_some()
    }
    /// Where the script is.
    fn location(&self) -> Option<&str> {
        None
    }
    fn has_variable(&self, name: &str) -> bool;
}

/// Gives a clause another algebra with the same columns, and plans it.
pub fn replace_algebra(clause: &mut ClausePlan, algebra: GraphPattern) {
    let base = clause.program.base.as_ref().map(oxiri::Iri::as_str);
    clause.program = Arc::new(planner::plan(&algebra, &clause.outer, base, clause.program.location.as_deref()));
    clause.algebra = Arc::new(algebra);
}

pub fn compile_clause(clause: &ast::Clause, scope: &dyn Scope) -> Result<ClausePlan> {
    let mut translator = Translator::new(scope);
    let algebra = translator.select(&clause.select)?;
    let mut plan = finish(translator, algebra);
    plan.endpoint = clause.endpoint.as_ref().map(|iri| resolve_iri(iri, scope)).transpose()?;
    // Without a dataset of its own, it may yet inherit an endpoint.
    match plan.unknown_function {
        Some(error) if plan.endpoint.is_none() && !clause.dataset.is_empty() => Err(error),
        _ => Ok(plan),
    }
}

/// Relative IRIs resolve against `fallback_base`, the script's own URI, until the script declares a base.
///
/// A call of an unknown function is valid SPARQL, so it is left in [`ClausePlan::unknown_function`].
pub fn compile_query(query: &ast::Query, fallback_base: Option<&str>) -> Result<QueryPlan> {
    compile_query_with_base(query, fallback_base, None)
}

/// The same, as if the query began by declaring `base`.
pub fn compile_query_with_base(query: &ast::Query, location: Option<&str>, base: Option<&str>) -> Result<QueryPlan> {
    let (declared_base, location) = (base.map(Into::into), location.map(Into::into));
    compile_within(query, Prologue { declared: IndexMap::new(), declared_base, location })
}

/// `prologue` holds what is declared around the query.
fn compile_within(query: &ast::Query, mut prologue: Prologue) -> Result<QueryPlan> {
    for declaration in &query.prologue {
        prologue.declare(declaration)?;
    }
    let mut translator = Translator::new(&prologue);
    let algebra = translator.select(&query.select)?;
    let columns = translator.projected.clone();
    let form = match &query.form {
        ast::Form::Select => QueryForm::Select,
        ast::Form::Ask => QueryForm::Ask,
        ast::Form::Construct(template) => QueryForm::Construct(translator.template(template)?),
        ast::Form::Describe(names) if names.is_empty() => {
            QueryForm::Describe(columns.iter().map(|name| oxrdf::Variable::new_unchecked(name).into()).collect())
        }
        ast::Form::Describe(names) => {
            QueryForm::Describe(names.iter().map(|name| translator.name(name)).collect::<Result<_>>()?)
        }
    };
    translator.projected = columns;
    let (algebra, computed_iris) = translator.with_computed_terms(algebra);
    let variables = translator.projected.clone();
    let mut clause = finish(translator, algebra);

    let mut dataset = Vec::new();
    for part in &query.dataset {
        let source = match &part.source {
            ast::Source::Query(nested) if matches!(nested.form, ast::Form::Construct(_)) => {
                let nested = compile_within(nested, prologue.clone())?;
                clause.unknown_function = clause.unknown_function.or_else(|| nested.clause.unknown_function.clone());
                clause.warnings.extend_from_slice(&nested.clause.warnings);
                GraphSource::Query(Box::new(nested))
            }
            _ => GraphSource::Iri(source_iri(part, &prologue)?),
        };
        dataset.push(DatasetClause { source, is_named: part.named, relative: relative_iri(part, &prologue) });
    }
    let (prefixes, span) = (prologue.declared.into_iter().collect(), query.select.projection.span);
    let location = prologue.location;
    Ok(QueryPlan { form, variables, prefixes, dataset, location, clause, span, computed_iris, about_blank_nodes: None })
}

/// Unless a base is declared, a relative FROM is a path for the resolver to look for.
fn source_iri(part: &ast::DatasetClause, scope: &dyn Scope) -> Result<String> {
    match &part.source {
        ast::Source::Iri(iri) if iri.prefix.is_none() && !scope.declares_base() => Ok(iri.text.to_string()),
        ast::Source::Iri(iri) => resolve_iri(iri, scope),
        _ => Err(error!(Code::XPST0003, "FROM needs an IRI, or in a whole query a CONSTRUCT").at(part.span)),
    }
}

/// What a FROM says, if it is relative to a declared base.
pub fn relative_iri(part: &ast::DatasetClause, scope: &dyn Scope) -> Option<String> {
    let ast::Source::Iri(iri) = &part.source else { return None };
    (iri.prefix.is_none() && scope.declares_base() && !crate::model::uri::is_absolute(&iri.text))
        .then(|| iri.text.to_string())
}

fn finish(translator: Translator, algebra: GraphPattern) -> ClausePlan {
    let outer: Vec<Text> = translator.outer.into_iter().collect();
    let program = planner::plan(&algebra, &outer, translator.scope.base(), translator.scope.location());
    ClausePlan {
        bound: translator.projected.into_iter().filter(|name| !outer.contains(name)).collect(),
        outer,
        endpoint: None,
        unknown_function: translator.unknown_function,
        warnings: translator.warnings,
        extension: translator.extension,
        paths: translator.paths,
        algebra: Arc::new(algebra),
        program: Arc::new(program),
    }
}

const PREDECLARED: [(&str, &str); 9] = [
    ("rdf", namespace::RDF),
    ("rdfs", namespace::RDFS),
    ("owl", namespace::OWL),
    ("xsd", namespace::XSD),
    ("xs", namespace::XS),
    ("fn", namespace::FN),
    ("saxon", namespace::SAXON),
    ("xsparql", namespace::XSPARQL),
    ("sparql", namespace::XSPARQL),
];

#[derive(Clone)]
struct Prologue {
    declared: IndexMap<String, String>,
    declared_base: Option<String>,
    location: Option<String>,
}

impl Prologue {
    fn declare(&mut self, declaration: &ast::Declaration) -> Result<()> {
        match declaration {
            ast::Declaration::Base(iri) => {
                self.declared_base = Some(translator::absolute_iri(iri, self)?.into_string())
            }
            ast::Declaration::Prefix(prefix, iri) => {
                self.declared.insert(prefix.to_string(), resolve_iri(iri, self)?);
            }
        }
        Ok(())
    }
}

impl Scope for Prologue {
    fn namespace(&self, prefix: &str) -> Option<&str> {
        let predeclared = || PREDECLARED.iter().find(|(name, _)| *name == prefix).map(|(_, namespace)| *namespace);
        self.declared.get(prefix).map(String::as_str).or_else(predeclared)
    }

    fn prefixes(&self) -> Vec<&str> {
        self.declared.keys().map(String::as_str).chain(PREDECLARED.map(|(prefix, _)| prefix)).collect()
    }

    fn base(&self) -> Option<&str> {
        self.declared_base.as_deref().or(self.location())
    }

    fn declares_base(&self) -> bool {
        self.declared_base.is_some()
    }

    fn location(&self) -> Option<&str> {
        self.location.as_deref()
    }

    fn has_variable(&self, _: &str) -> bool {
        false
    }
}

#[cfg(test)]
pub mod tests;
