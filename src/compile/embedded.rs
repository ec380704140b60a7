//! Connects SPARQL and SQL clauses to the variables and expressions around them.

use std::cell::RefCell;
use std::sync::Arc;

use ecow::eco_format;

use super::scope::dataset_variable;
use super::{Compiler, sparql, sql};
use crate::error::{At, Code, Result, Span, error};
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::{QName, StaticContext, Text};
use crate::plan::sparql::DatasetClause;
use crate::plan::sparql::shape;
use crate::plan::sql::Input;
use crate::plan::{Clause, Dataset, Expr, ExprKind, Sparql};
use crate::syntax::sparql::ast::{Column, Expression, ExpressionKind, Source, Variable};
use crate::syntax::xquery::ast::Embedded;
use crate::syntax::{sparql as sparql_syntax, sql as sql_syntax};

/// The scope as the other compilers see it. Looking a variable up may capture it, which changes the compiler.
struct Surroundings<'a> {
    statics: Arc<StaticContext>,
    compiler: RefCell<&'a mut Compiler>,
    span: Span,
}

impl<'a> Surroundings<'a> {
    fn new(compiler: &'a mut Compiler, span: Span) -> Self {
        Self { statics: compiler.statics(), compiler: RefCell::new(compiler), span }
    }
}

impl sparql::Scope for Surroundings<'_> {
    fn namespace(&self, prefix: &str) -> Option<&str> {
        self.statics.term_namespace(prefix)
    }

    fn prefixes(&self) -> Vec<&str> {
        self.statics.namespaces.iter().map(|binding| binding.prefix.as_str()).collect()
    }

    fn base(&self) -> Option<&str> {
        self.statics.term_base.as_deref()
    }

    fn location(&self) -> Option<&str> {
        self.statics.base_uri.as_deref()
    }

    fn has_variable(&self, name: &str) -> bool {
        self.compiler.borrow_mut().find_variable(&QName::unqualified(name), self.span).is_some()
    }
}

impl Compiler {
    /// The clause, and a `let` for each variable in scope that it projects. One that holds several items is like
    /// `VALUES`, so after the clause it is the one that matched.
    pub(super) fn sparql_clauses(&mut self, embedded: &Embedded<sparql_syntax::ast::Clause>) -> Result<Vec<Clause>> {
        let mut written = embedded.clause.clone();
        let mut projected: Vec<(QName, Expr, QName)> = Vec::new();
        for Column { variable, .. } in
            embedded.clause.select.projection.columns.iter().filter(|column| column.value.is_none())
        {
            let name = QName::unqualified(variable.name.clone());
            let Some(before) = self.find_variable(&name, variable.span) else { continue };
            let matched = Variable { name: eco_format!("{}-", variable.name), span: variable.span };
            if projected.iter().all(|(earlier, ..)| *earlier != name) {
                let value =
                    Expression { kind: Box::new(ExpressionKind::Variable(variable.clone())), span: variable.span };
                projected.push((name, before, QName::unqualified(matched.name.clone())));
                written.select.projection.columns.push(Column { variable: matched, value: Some(value) });
            }
        }
        let mut clauses = vec![Clause::Sparql(self.sparql_clause(&written, embedded)?)];
        for (name, before, matched) in projected {
            let (span, at_most_one) =
                (before.span, SequenceType { item: ItemType::Any, occurrence: Occurrence::Optional });
            let is_constant = Expr::new(ExprKind::InstanceOf(before.clone(), at_most_one), span);
            let value = Expr::new(ExprKind::If(is_constant, before, self.variable(&matched, span)?), span);
            clauses.push(Clause::Let(self.bind(name), value));
        }
        Ok(clauses)
    }

    fn sparql_clause(
        &mut self,
        written: &sparql_syntax::ast::Clause,
        embedded: &Embedded<sparql_syntax::ast::Clause>,
    ) -> Result<Sparql> {
        let span = written.span;
        let mut sources = Vec::new();
        for part in &written.dataset {
            let source = match &part.source {
                Source::Iri(iri) => Expr::constant(sparql::resolve_iri(iri, &Surroundings::new(self, span))?, iri.span),
                Source::Variable(variable) => {
                    self.variable(&QName::unqualified(variable.name.clone()), variable.span)?
                }
                Source::Query(_) => return Err(error!(Code::XPST0003, "expected an expression").at(part.span)),
                Source::Expression(index) => self.expression(&embedded.expressions[*index])?,
            };
            let relative = sparql::relative_iri(part, &Surroundings::new(self, span));
            sources.push(DatasetClause { source, is_named: part.named, relative });
        }
        let plan = sparql::compile_clause(written, &Surroundings::new(self, span)).at(span)?;
        if let Some(unknown) = &plan.unknown_function {
            return Err(unknown.clone().at(span));
        }
        let in_pattern = shape::mentioned(&plan.algebra).into_iter().map(Text::from);
        self.unprojected.extend(in_pattern.filter(|name| !plan.bound.contains(name)));
        let outer = plan.outer.iter().map(|name| self.variable(&QName::unqualified(name.clone()), span));
        let outer = outer.collect::<Result<_>>()?;
        let (dataset, dataset_slot) = if sources.is_empty() && plan.endpoint.is_none() {
            (self.find_variable(&dataset_variable(), span).map_or(Dataset::Default, Dataset::Inherited), None)
        } else {
            (Dataset::Own(sources), Some(self.bind(dataset_variable())))
        };
        let bound = plan.bound.iter().map(|name| self.bind(QName::unqualified(name.clone()))).collect();
        let (base_uri, state) = (self.settings.statics.base_uri.clone(), self.program.new_state());
        Ok(Sparql { plan: Arc::new(plan), dataset, dataset_slot, outer, bound, base_uri, is_scan: false, span, state })
    }

    /// Leaves the clause's plan in the frame, and gives its inputs.
    pub(super) fn sql_clause(&mut self, embedded: &Embedded<sql_syntax::ast::Clause>) -> Result<Vec<Expr>> {
        let span = embedded.clause.span;
        let surroundings = Surroundings::new(self, span);
        let plan =
            sql::compile_clause(&embedded.clause, &|name| sparql::Scope::has_variable(&surroundings, name)).at(span)?;
        let input = |input: &Input| match input {
            Input::Variable(name, span) => self.variable(&QName::unqualified(name.clone()), *span),
            Input::Expression(index) => self.expression(&embedded.expressions[*index]),
        };
        let inputs = plan.inputs.iter().map(input).collect::<Result<_>>()?;
        let bound = plan.bound.iter().map(|name| self.bind(QName::unqualified(name.clone()))).collect();
        self.frame().sql_clauses.push((plan, bound));
        Ok(inputs)
    }
}
