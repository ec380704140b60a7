//! Projection, grouping and solution modifiers to algebra: SPARQL 1.1, sections 18.2.4 and 18.2.5.

use indexmap::IndexSet;
use itertools::Itertools;
use oxrdf::Variable;
use spargebra::algebra::{Expression, GraphPattern, OrderExpression};

use super::pattern::{conjunction, filter, in_scope, join};
use super::translator::{Aggregation, Translator};
use crate::error::{Code, Result, error};
use crate::syntax::sparql::ast::{self, Duplicates};

/// A column's expression, and the variables that it reads outside aggregates.
type Computed = Option<(Expression, Vec<ast::Variable>)>;

impl Translator<'_> {
    pub fn select(&mut self, select: &ast::Select) -> Result<GraphPattern> {
        let ast::Select { projection, modifiers, .. } = select;
        let computed = projection.columns.iter().filter(|column| column.value.is_some()).count();
        let pattern = self.nested(computed + modifiers.group_by.len(), projection.span, |this| this.project(select))?;
        let pattern = match projection.duplicates {
            Duplicates::Keep => pattern,
            Duplicates::Distinct => GraphPattern::Distinct { inner: pattern.into() },
            Duplicates::Reduced => GraphPattern::Reduced { inner: pattern.into() },
        };
        Ok(match (modifiers.offset, modifiers.limit) {
            (None, None) => pattern,
            (offset, length) => GraphPattern::Slice { inner: pattern.into(), start: offset.unwrap_or(0), length },
        })
    }

    fn project(&mut self, ast::Select { projection, pattern, modifiers }: &ast::Select) -> Result<GraphPattern> {
        let pattern = self.group(pattern)?;
        let (mut pattern, keys) = self.group_keys(pattern, &modifiers.group_by)?;

        // Whether the query groups is known only when all that may hold an aggregate has been seen.
        self.aggregation = Some(Aggregation::default());
        let computed: Vec<_> = projection.columns.iter().map(|column| self.computed(column)).try_collect()?;
        let having = modifiers.having.iter().map(|condition| self.expression(condition)).try_collect()?;
        let order: Vec<_> = modifiers.order_by.iter().map(|key| self.order_key(key)).try_collect()?;
        let aggregates = self.aggregation.take().unwrap_or_default().aggregates;

        let is_grouped = !keys.is_empty() || !aggregates.is_empty();
        if is_grouped {
            pattern = GraphPattern::Group { inner: pattern.into(), variables: keys, aggregates };
        }
        pattern = filter(pattern, conjunction(having));
        if let Some(values) = &modifiers.values {
            pattern = join(pattern, self.values(values)?);
        }
        let (mut pattern, mut variables) = self.columns(pattern, projection, computed, is_grouped)?;
        if !order.is_empty() {
            pattern = GraphPattern::OrderBy { inner: pattern.into(), expression: order };
        }
        // Outer variables come last, where a clause's rows can leave them off.
        variables.sort_by_key(|variable| self.outer.contains(variable.as_str()));
        self.projected = variables.iter().map(|variable| variable.as_str().into()).collect();
        Ok(GraphPattern::Project { inner: pattern.into(), variables })
    }

    fn group_keys(
        &mut self,
        mut pattern: GraphPattern,
        conditions: &[(ast::Expression, Option<ast::Variable>)],
    ) -> Result<(GraphPattern, Vec<Variable>)> {
        let mut keys = IndexSet::new();
        for (key, alias) in conditions {
            let expression = self.expression(key)?;
            let variable = match (&expression, alias) {
                (Expression::Variable(key), _) if alias.as_ref().is_none_or(|alias| alias.name == key.as_str()) => {
                    keys.insert(key.clone());
                    continue;
                }
                (_, Some(alias)) => self.assigned_variable(alias, &in_scope(&pattern))?,
                (_, None) => self.fresh_variable(),
            };
            keys.insert(variable.clone());
            pattern = GraphPattern::Extend { inner: pattern.into(), variable, expression };
        }
        Ok((pattern, keys.into_iter().collect()))
    }

    fn computed(&mut self, column: &ast::Column) -> Result<Computed> {
        let Some(value) = &column.value else { return Ok(None) };
        let expression = self.expression(value)?;
        let bare = self.aggregation.as_mut().map(|aggregation| std::mem::take(&mut aggregation.bare));
        Ok(Some((expression, bare.unwrap_or_default())))
    }

    fn order_key(&mut self, key: &ast::OrderKey) -> Result<OrderExpression> {
        let direction = if key.descending { OrderExpression::Desc } else { OrderExpression::Asc };
        self.expression(&key.key).map(direction)
    }

    /// Extends the pattern by the computed columns, and lists all columns.
    fn columns(
        &mut self,
        mut pattern: GraphPattern,
        projection: &ast::Projection,
        computed: Vec<Computed>,
        is_grouped: bool,
    ) -> Result<(GraphPattern, Vec<Variable>)> {
        let mut visible = in_scope(&pattern);
        if projection.columns.is_empty() {
            if is_grouped && projection.is_written {
                return Err(error!(Code::XPST0003, "`*` cannot be projected from groups").at(projection.span));
            }
            visible.retain(|variable| !variable.as_str().starts_with('.') && !self.outer.contains(variable.as_str()));
            visible.sort_by_cached_key(|variable| self.first_offsets.get(variable.as_str()));
            return Ok((pattern, visible.into_iter().collect()));
        }
        let mut variables = IndexSet::new();
        for (column, computed) in projection.columns.iter().zip(computed) {
            if is_grouped {
                let read = computed.as_ref().map_or(std::slice::from_ref(&column.variable), |(_, bare)| bare);
                read.iter().try_for_each(|variable| self.check_grouped(variable, &visible))?;
            }
            let variable = match computed {
                None => self.variable(&column.variable),
                Some((expression, _)) => {
                    let variable = self.assigned_variable(&column.variable, &visible)?;
                    visible.insert(variable.clone());
                    pattern = GraphPattern::Extend { inner: pattern.into(), variable: variable.clone(), expression };
                    variable
                }
            };
            if !variables.insert(variable) {
                let ast::Variable { name, span } = &column.variable;
                return Err(error!(Code::XPST0003, "`?{name}` is projected twice").at(*span));
            }
        }
        Ok((pattern, variables.into_iter().collect()))
    }

    fn check_grouped(&self, ast::Variable { name, span }: &ast::Variable, visible: &IndexSet<Variable>) -> Result<()> {
        if visible.contains(&Variable::new_unchecked(name)) || self.scope.has_variable(name) {
            return Ok(());
        }
        Err(error!(Code::XPST0003, "`?{name}` is neither grouped by nor aggregated")
            .with_help(format!("add it to GROUP BY, or use an aggregate such as `SAMPLE(?{name})`"))
            .at(*span))
    }
}
