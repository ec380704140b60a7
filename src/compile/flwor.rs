//! FLWOR expressions and XQuery's own clauses.

use std::sync::Arc;

use itertools::Itertools;

use super::Compiler;
use crate::error::{Code, Result, Span, error};
use crate::model::{QName, namespace};
use crate::plan::{Check, CheckMode, Clause, Expr, ExprKind, Flwor, For, OrderKey, Slot, Sql, Window, WindowEdge};
use crate::syntax::xquery::ast;

/// The evaluator goes one level deeper for each.
const MOST_CLAUSES: usize = 5000;

/// A clause, or the parts of an SQL clause whose columns are not all known before the FLWOR ends.
enum Pending {
    Ready(Clause),
    Sql(Vec<Expr>),
}

impl Compiler {
    pub(super) fn flwor(&mut self, written: &[ast::Clause], body: &ast::Expr, span: Span) -> Result<Expr> {
        if written.len() > MOST_CLAUSES {
            return Err(error!(Code::Limit, "a FLWOR has at most {MOST_CLAUSES} clauses").at(span));
        }
        let (first_variable, first_sql) = (self.frame().scope.len(), self.frame().sql_clauses.len());
        let mut outer_labels = None;
        let mut pending = Vec::new();
        for clause in written {
            self.clause(clause, first_variable, &mut pending)?;
            if matches!(
                clause,
                ast::Clause::For { .. } | ast::Clause::Window(_) | ast::Clause::Sparql(_) | ast::Clause::Sql(_)
            ) {
                outer_labels = outer_labels.or(self.frame().labels.take());
            }
        }
        let body = self.expression(body)?;
        let frame = self.frame();
        frame.labels = outer_labels.or(frame.labels.take());
        frame.scope.truncate(first_variable);
        let mut sql_clauses = frame.sql_clauses.split_off(first_sql).into_iter();
        let finish = |clause| match clause {
            Pending::Ready(clause) => Some(clause),
            Pending::Sql(inputs) => sql_clauses.next().map(|(plan, bound)| {
                Clause::Sql(Sql {
                    plan: Arc::new(plan),
                    inputs,
                    bound,
                    is_scan: false,
                    may_use_index: false,
                    state: self.program.new_state(),
                })
            }),
        };
        Ok(assemble(pending.into_iter().filter_map(finish).collect(), body, span))
    }

    fn clause(&mut self, written: &ast::Clause, first_variable: usize, pending: &mut Vec<Pending>) -> Result<()> {
        let clause = match written {
            ast::Clause::For { variable, allowing_empty, position, source } => {
                let source = self.expression(source)?;
                self.check_distinct(Code::XQST0089, [Some(&variable.name), position.as_ref()])?;
                let (declared, slot) = (self.optional_type(variable.declared.as_ref())?, self.declare(&variable.name)?);
                let position = self.declare_optional(position.as_ref())?;
                Clause::For(For { position, allowing_empty: *allowing_empty, declared, ..For::plain(slot) }, source)
            }
            ast::Clause::Let(variable, value) => {
                let value = self.expression(value)?;
                let value = self.checked(value, variable)?;
                Clause::Let(self.declare(&variable.name)?, value)
            }
            ast::Clause::Window(window) => Clause::Window(Box::new(self.window(window)?)),
            ast::Clause::Where(condition) => Clause::Where(self.expression(condition)?),
            ast::Clause::Count(name) => Clause::Count(self.declare(name)?),
            ast::Clause::OrderBy(specs) => {
                let keys = specs.iter().map(|spec| self.order_key(spec)).collect::<Result<_>>()?;
                Clause::OrderBy { keys, carried: Vec::new() }
            }
            ast::Clause::GroupBy(specs) => self.group_by(specs, first_variable, pending)?,
            ast::Clause::Sparql(embedded) => {
                pending.extend(self.sparql_clauses(embedded)?.into_iter().map(Pending::Ready));
                return Ok(());
            }
            ast::Clause::Sql(embedded) => {
                pending.push(Pending::Sql(self.sql_clause(embedded)?));
                return Ok(());
            }
        };
        pending.push(Pending::Ready(clause));
        Ok(())
    }

    fn checked(&self, mut value: Expr, variable: &ast::Binding) -> Result<Expr> {
        if let Some(wanted) = self.optional_type(variable.declared.as_ref())? {
            let role = format!("the value of ${}", variable.name).into();
            value.wrap(|value| ExprKind::Check(value, Check { wanted, mode: CheckMode::Match, role }));
        }
        Ok(value)
    }

    fn declare_optional(&mut self, name: Option<&ast::Name>) -> Result<Option<Slot>> {
        name.map(|name| self.declare(name)).transpose()
    }

    fn check_distinct<'a>(&self, code: Code, names: impl IntoIterator<Item = Option<&'a ast::Name>>) -> Result<()> {
        let mut seen = Vec::new();
        for written in names.into_iter().flatten() {
            let name = self.plain_name(written)?;
            if seen.contains(&name) {
                return Err(error!(code, "this clause binds `${name}` twice").at(written.span));
            }
            seen.push(name);
        }
        Ok(())
    }

    fn order_key(&mut self, spec: &ast::OrderSpec) -> Result<OrderKey> {
        Ok(OrderKey {
            key: self.expression(&spec.key)?,
            descending: spec.descending,
            empty_greatest: spec.empty_greatest.unwrap_or(self.settings.empty_greatest),
            collation: self.collation(spec.collation.as_ref())?,
        })
    }

    fn group_by(
        &mut self,
        specs: &[ast::GroupingSpec],
        first_variable: usize,
        pending: &mut Vec<Pending>,
    ) -> Result<Clause> {
        for spec in specs {
            let Some(value) = &spec.value else { continue };
            let mut value = self.expression(value)?;
            if spec.variable.declared.is_some() {
                let data = super::library::find(&QName::new("fn", namespace::FN, "data"), 1, &self.settings.statics)?;
                data.into_iter().for_each(|data| value.wrap(|value| ExprKind::Call(data, vec![value])));
            }
            let value = self.checked(value, &spec.variable)?;
            pending.push(Pending::Ready(Clause::Let(self.declare(&spec.variable.name)?, value)));
        }
        let mut keys = Vec::new();
        for spec in specs {
            let (name, span) = (self.plain_name(&spec.variable.name)?, spec.variable.name.span);
            let is_outer =
                |frame: &super::Frame, slot| frame.scope[..first_variable].iter().any(|(_, outer)| *outer == slot);
            match self.find_variable(&name, span).as_ref().map(|variable| &*variable.kind) {
                Some(&ExprKind::Local(slot))
                    if !is_outer(self.frame(), slot) && self.frame().captures.iter().all(|(_, copy)| *copy != slot) =>
                {
                    keys.push((slot, self.collation(spec.collation.as_ref())?));
                }
                _ => {
                    return Err(
                        error!(Code::XQST0094, "`${name}` is not bound by this FLWOR, so it cannot group it").at(span)
                    );
                }
            }
        }
        Ok(Clause::GroupBy { keys, carried: Vec::new(), folds: Vec::new() })
    }

    fn window(&mut self, written: &ast::Window) -> Result<Window> {
        let edges = [&written.start].into_iter().chain(&written.end);
        let names =
            edges.flat_map(|edge| [&edge.current, &edge.position, &edge.previous, &edge.next]).map(Option::as_ref);
        self.check_distinct(Code::XQST0103, names.chain([Some(&written.variable.name)]))?;
        let source = self.expression(&written.source)?;
        let start = self.window_edge(&written.start)?;
        let end = written.end.as_ref().map(|end| self.window_edge(end)).transpose()?;
        let declared = self.optional_type(written.variable.declared.as_ref())?;
        let slot = self.declare(&written.variable.name)?;
        Ok(Window { slot, declared, sliding: written.sliding, source, start, end, only_end: written.only_end })
    }

    fn window_edge(&mut self, written: &ast::WindowCondition) -> Result<WindowEdge> {
        Ok(WindowEdge {
            current: self.declare_optional(written.current.as_ref())?,
            position: self.declare_optional(written.position.as_ref())?,
            previous: self.declare_optional(written.previous.as_ref())?,
            next: self.declare_optional(written.next.as_ref())?,
            when: self.expression(&written.when)?,
        })
    }
}

/// Tells the blocking clauses what to carry, and takes leading `let`s out of the FLWOR where that changes nothing.
fn assemble(mut clauses: Vec<Clause>, body: Expr, span: Span) -> Expr {
    let mut bound = Vec::new();
    for clause in &mut clauses {
        match clause {
            Clause::OrderBy { carried, .. } => carried.clone_from(&bound),
            Clause::GroupBy { keys, carried, .. } => {
                *carried =
                    bound.iter().copied().filter(|slot| !keys.iter().map(|(key, _)| key).contains(slot)).collect();
            }
            other => bound.extend(other.bound()),
        }
    }
    let is_regrouped = clauses.iter().any(|clause| matches!(clause, Clause::GroupBy { .. }));
    let leading = clauses.iter().take_while(|clause| matches!(clause, Clause::Let(..)) && !is_regrouped).count();
    let rest = clauses.split_off(leading);
    let inner = if rest.is_empty() { body } else { Expr::new(ExprKind::Flwor(Flwor::new(rest, body)), span) };
    clauses.into_iter().rfold(inner, |inner, clause| match clause {
        Clause::Let(slot, value) => Expr::new(ExprKind::Let(slot, value, inner), span),
        _ => inner,
    })
}
