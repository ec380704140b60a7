//! From algebra to a [`Program`]: variables become slots, and each operator learns what it must not see.

mod expression;
mod join;

use oxrdf::{Term, Variable};
use rustc_hash::FxHashMap;
use spargebra::algebra::{self, AggregateExpression, AggregateFunction, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern};

use self::expression::{Equality, equalities};
use super::effects;
use crate::functions::Effects;
use crate::model::{Text, with_stack};
use crate::plan::sparql::OrderCondition;
use crate::plan::sparql::program::{
    Aggregate, Aggregated, Group, Link, Operator, Pipeline, Program, Select, Service, Slot, Table, TableSource,
};
use crate::plan::sparql::shape::{self, Names, SelectParts, certain, mentioned, possible, read};
use crate::plan::sparql::{ClausePlan, QueryPlan};

pub fn plan(algebra: &GraphPattern, outer: &[Text], base: Option<&str>, location: Option<&str>) -> Program {
    let base = base.and_then(|base| oxiri::Iri::parse(base.to_owned()).ok());
    Program { base, ..plan_joined(algebra, outer, None, location, true) }
}

/// Plans a rule's body so that a row may come with values, from a new triple, for the variables that every solution
/// binds. Unless it `counts`, a solution may come more often than it should.
pub fn plan_rule(rule: &QueryPlan, counts: bool) -> Program {
    let ClausePlan { algebra, program, .. } = &rule.clause;
    let planned = plan_joined(algebra, &[], Some(certain(algebra)), rule.location.as_deref(), counts);
    Program { base: program.base.clone(), ..planned }
}

fn plan_joined<'a>(
    algebra: &'a GraphPattern,
    outer: &'a [Text],
    seeded: Option<Names<'a>>,
    location: Option<&'a str>,
    counts: bool,
) -> Program {
    let effects = effects::of_pattern(algebra);
    let mut planner = Planner {
        outer: outer.iter().map(Text::as_str).collect(),
        location,
        effects,
        counts,
        is_rule: seeded.is_some(),
        ..Planner::default()
    };
    for name in outer {
        planner.slot(name);
    }
    let parts = SelectParts::of(algebra);
    let is_grouped = shape::is_grouped(parts.body);
    planner.group_takes_outer = is_grouped;
    let mut root =
        planner.select(&parts, &Context::with_constants(planner.outer.clone()).after(&seeded.unwrap_or_default()));
    if !is_grouped && !outer.is_empty() {
        root.body.insert(0, Operator::Outer);
    }
    Program {
        root,
        width: planner.width,
        outer: outer.iter().map(Into::into).collect(),
        constants: planner.constants.into_iter().map(|(term, slot)| (slot, term)).collect(),
        services: planner.services,
        base: None,
        location: location.map(Into::into),
        effects,
    }
}

#[derive(Default)]
struct Planner<'a> {
    outer: Names<'a>,
    location: Option<&'a str>,
    /// The variables of the innermost SELECT.
    variables: FxHashMap<&'a str, Slot>,
    blank_nodes: FxHashMap<&'a str, Slot>,
    constants: indexmap::IndexMap<Term, Slot>,
    width: usize,
    tables: usize,
    services: Vec<Service>,
    /// Those of the whole query.
    effects: Effects,
    /// Whether it matters how often a solution comes, and in which order.
    counts: bool,
    /// Rules must see which triples a solution rests on, and a table hides that.
    is_rule: bool,
    /// Outer variables with several values range inside the clause's own grouping, which is the first one planned.
    group_takes_outer: bool,
    /// Those of a filter, on their way down to the join that starts its pattern.
    equalities: Vec<Equality<'a>>,
}

/// What may be in the row when an operator gets it.
#[derive(Clone)]
struct Context<'a> {
    /// Bound by patterns that it is joined with.
    joined: Names<'a>,
    /// Constants throughout: outer variables, and under EXISTS those of the solution tested.
    constant: Names<'a>,
}

impl<'a> Context<'a> {
    fn with_constants(constant: Names<'a>) -> Self {
        Self { joined: Names::new(), constant }
    }

    fn after(&self, bound: &Names<'a>) -> Self {
        Self { joined: &self.joined | bound, constant: self.constant.clone() }
    }

    fn has(&self, name: &str) -> bool {
        self.joined.contains(name) || self.constant.contains(name)
    }
}

impl<'a> Planner<'a> {
    fn slot(&mut self, name: &'a str) -> Slot {
        *self.variables.entry(name).or_insert_with(|| allocate(&mut self.width))
    }

    fn slots(&mut self, names: impl IntoIterator<Item = &'a str>) -> Vec<Slot> {
        names.into_iter().map(|name| self.slot(name)).collect()
    }

    fn constant(&mut self, term: impl Into<Term>) -> Slot {
        *self.constants.entry(term.into()).or_insert_with(|| allocate(&mut self.width))
    }

    fn term(&mut self, term: &'a TermPattern) -> Slot {
        match term {
            TermPattern::Variable(variable) => self.slot(variable.as_str()),
            TermPattern::NamedNode(iri) => self.constant(iri.clone()),
            TermPattern::Literal(literal) => self.constant(literal.clone()),
            TermPattern::BlankNode(node) => {
                *self.blank_nodes.entry(node.as_str()).or_insert_with(|| allocate(&mut self.width))
            }
        }
    }

    fn name(&mut self, name: &'a NamedNodePattern) -> Slot {
        match name {
            NamedNodePattern::Variable(variable) => self.slot(variable.as_str()),
            NamedNodePattern::NamedNode(iri) => self.constant(iri.clone()),
        }
    }

    fn select(&mut self, parts: &SelectParts<'a>, context: &Context<'a>) -> Select {
        let counts = self.counts || parts.is_summary();
        let enclosing = std::mem::replace(&mut self.counts, counts);
        let body = self.pattern(parts.body, context);
        self.counts = enclosing;
        let visible = context.after(&possible(parts.body));
        Select {
            body,
            order: parts
                .order
                .iter()
                .map(|&OrderCondition { key, descends }| OrderCondition {
                    key: self.expression(key, &visible),
                    descends,
                })
                .collect(),
            columns: self.slots(parts.variables.iter().map(Variable::as_str)),
            distinct: parts.distinct,
            offset: parts.offset,
            limit: parts.limit,
        }
    }

    fn pattern(&mut self, pattern: &'a GraphPattern, context: &Context<'a>) -> Pipeline {
        let hidden = self.to_hide(pattern, context);
        if hidden.is_empty() {
            return with_stack(|| self.operators(pattern, context));
        }
        let context = Context { joined: &context.joined - &hidden, constant: context.constant.clone() };
        let pattern = with_stack(|| self.operators(pattern, &context));
        vec![Operator::Isolate { hidden: self.slots(hidden), pattern }]
    }

    /// The joined variables that would change the pattern's own solutions: those that its last step looks at, unless
    /// the steps before would have bound them anyway.
    fn to_hide(&self, pattern: &'a GraphPattern, context: &Context<'a>) -> Names<'a> {
        let (looked_at, before) = match pattern {
            _ if context.joined.is_empty() => return Names::new(),
            GraphPattern::Filter { expr: expression, inner } | GraphPattern::Extend { inner, expression, .. } => {
                (read(expression), inner)
            }
            GraphPattern::LeftJoin { left, right, expression } => {
                (possible(right).into_iter().chain(expression.iter().flat_map(read)).collect(), left)
            }
            GraphPattern::Minus { left, right } => (possible(right), left),
            _ => return Names::new(),
        };
        let constant = &self.outer | &context.constant;
        &(&(&looked_at & &context.joined) - &constant) - &certain(before)
    }

    fn operators(&mut self, pattern: &'a GraphPattern, context: &Context<'a>) -> Pipeline {
        let equalities = std::mem::take(&mut self.equalities);
        match pattern {
            GraphPattern::LeftJoin { .. } | GraphPattern::Minus { .. } => self.equalities.clone_from(&equalities),
            // If the variable may be bound already, a failed `BIND` leaves it with that value.
            GraphPattern::Extend { variable, .. } if context.has(variable.as_str()) => {
                self.equalities.clone_from(&equalities)
            }
            GraphPattern::Extend { variable, expression, .. } => {
                self.equalities =
                    equalities.iter().map(|equality| equality.before_binding(variable, expression)).collect();
            }
            _ => {}
        }
        match pattern {
            GraphPattern::Bgp { .. } | GraphPattern::Path { .. } | GraphPattern::Join { .. } => {
                self.join(pattern, equalities, context)
            }
            GraphPattern::Lateral { .. } => unreachable!("the grammar has no LATERAL"),
            GraphPattern::Filter { expr, inner } => self.filtered(inner, Some(expr), context),
            GraphPattern::LeftJoin { left, right, expression } => {
                let before = self.pattern(left, context);
                let optional = self.optional(right, expression.as_ref(), &context.after(&possible(left)));
                let service = join::leading_service(&optional);
                join::append(before, service, [Operator::Optional(optional)])
            }
            GraphPattern::Minus { left, right } => self.minus(left, right, context),
            GraphPattern::Extend { inner, variable, expression } => self.extend(inner, variable, expression, context),
            GraphPattern::Union { left, right } => {
                vec![Operator::Union(vec![self.pattern(left, context), self.pattern(right, context)])]
            }
            GraphPattern::Graph { name, inner } => vec![self.graph(name, inner, context)],
            GraphPattern::Values { variables, bindings } => {
                let rows = bindings.iter().map(|row| row.iter().map(|cell| cell.clone().map(Into::into)).collect());
                let columns = self.slots(variables.iter().map(Variable::as_str));
                vec![self.table(TableSource::Values(rows.collect()), columns, Vec::new())]
            }
            GraphPattern::Group { inner, variables, aggregates } => {
                vec![Operator::Group(self.group(inner, variables, aggregates, context))]
            }
            GraphPattern::Service { name, inner, silent } => vec![self.service(name, inner, *silent)],
            GraphPattern::OrderBy { .. }
            | GraphPattern::Project { .. }
            | GraphPattern::Distinct { .. }
            | GraphPattern::Reduced { .. }
            | GraphPattern::Slice { .. } => self.subquery(pattern, context),
        }
    }

    fn filtered(
        &mut self,
        pattern: &'a GraphPattern,
        condition: Option<&'a algebra::Expression>,
        context: &Context<'a>,
    ) -> Pipeline {
        let Some(condition) = condition else { return self.pattern(pattern, context) };
        let (mut pipeline, narrowed) = self.candidates(pattern, condition, context);
        self.equalities = equalities(condition);
        pipeline.extend(self.pattern(pattern, &context.after(&narrowed)));
        pipeline.push(Operator::Filter(self.expression(condition, &context.after(&possible(pattern)))));
        pipeline
    }

    fn optional(
        &mut self,
        pattern: &'a GraphPattern,
        condition: Option<&'a algebra::Expression>,
        context: &Context<'a>,
    ) -> Pipeline {
        if !self.must_be_evaluated_once(pattern) {
            return self.filtered(pattern, condition, context);
        }
        let mut pipeline = self.operand(pattern, context);
        let visible = context.after(&possible(pattern));
        pipeline.extend(condition.map(|condition| Operator::Filter(self.expression(condition, &visible))));
        pipeline
    }

    /// Plans a pattern that is joined with each of many rows.
    ///
    /// SPARQL evaluates such a pattern once, on its own. To run it again from each row gives the same solutions, unless
    /// it draws values. Then its solutions are kept in a table, so that each row meets the same values.
    fn operand(&mut self, pattern: &'a GraphPattern, context: &Context<'a>) -> Pipeline {
        if !self.must_be_evaluated_once(pattern) {
            return self.pattern(pattern, context);
        }
        self.tabled(pattern, context)
    }

    /// Plans a pattern to be evaluated on its own, and joined by hash.
    fn tabled(&mut self, pattern: &'a GraphPattern, context: &Context<'a>) -> Pipeline {
        let parameters = self.slots(&context.constant & &mentioned(pattern));
        let body = self.pattern(pattern, &Context::with_constants(context.constant.clone()));
        let columns = self.slots(possible(pattern));
        let select =
            Select { body, order: Vec::new(), columns: columns.clone(), distinct: false, offset: 0, limit: None };
        vec![self.table(TableSource::Select(select), columns, parameters)]
    }

    fn must_be_evaluated_once(&self, pattern: &GraphPattern) -> bool {
        // The answers of a service are kept anyway. A service that a variable names needs the row to be found at all.
        let needs_the_row = |within: &GraphPattern| match within {
            GraphPattern::Service { name: NamedNodePattern::Variable(name), .. } => {
                !certain(pattern).contains(name.as_str())
            }
            _ => false,
        };
        self.draws_values(pattern)
            && !matches!(pattern, GraphPattern::Service { .. })
            && !shape::subpatterns(pattern).any(needs_the_row)
    }

    fn draws_values(&self, pattern: &GraphPattern) -> bool {
        self.effects.contains(Effects::NON_DETERMINISTIC)
            && effects::of_pattern(pattern).contains(Effects::NON_DETERMINISTIC)
    }

    fn minus(&mut self, left: &'a GraphPattern, right: &'a GraphPattern, context: &Context<'a>) -> Pipeline {
        let mut pipeline = self.pattern(left, context);
        let shared = &(&possible(left) & &possible(right)) - &self.outer;
        let always = certain(right);
        pipeline.push(Operator::Minus {
            pattern: self.operand(right, &context.after(&possible(left))),
            certain: self.slots(&shared & &always),
            uncertain: self.slots(&shared - &always),
        });
        pipeline
    }

    fn extend(
        &mut self,
        inner: &'a GraphPattern,
        variable: &'a Variable,
        expression: &'a algebra::Expression,
        context: &Context<'a>,
    ) -> Pipeline {
        let mut pipeline = self.pattern(inner, context);
        let assignment = (self.slot(variable.as_str()), self.expression(expression, &context.after(&possible(inner))));
        match pipeline.last_mut() {
            Some(Operator::Bind(assignments)) => assignments.push(assignment),
            _ => pipeline.push(Operator::Bind(vec![assignment])),
        }
        pipeline
    }

    fn graph(&mut self, name: &'a NamedNodePattern, inner: &'a GraphPattern, context: &Context<'a>) -> Operator {
        let pattern = self.pattern(inner, &context.after(&shape::name_variable(name).into_iter().collect()));
        let steps = match pattern.first() {
            Some(Operator::Match(steps)) => steps.as_slice(),
            _ => &[],
        };
        let triples = steps.iter().filter(|step| matches!(step.link, Link::Predicate(_)));
        let mut required: Vec<_> = triples.flat_map(|step| [step.subject, step.object]).collect();
        required.dedup();
        Operator::Graph { name: self.name(name), required, pattern }
    }

    fn group(
        &mut self,
        inner: &'a GraphPattern,
        keys: &'a [Variable],
        aggregates: &'a [(Variable, AggregateExpression)],
        context: &Context<'a>,
    ) -> Group {
        let mut pattern = Vec::from_iter(std::mem::take(&mut self.group_takes_outer).then_some(Operator::Outer));
        pattern.extend(self.pattern(inner, context));
        let visible = context.after(&possible(inner));
        let aggregates = aggregates.iter().map(|(result, aggregate)| {
            let (function, distinct, argument) = match aggregate {
                AggregateExpression::CountSolutions { distinct } => {
                    (AggregateFunction::Count, *distinct, Aggregated::Solutions(self.slots(possible(inner))))
                }
                AggregateExpression::FunctionCall { name, expr, distinct } => {
                    (name.clone(), *distinct, Aggregated::Values(self.expression(expr, &visible)))
                }
            };
            Aggregate { result: self.slot(result.as_str()), function, distinct, argument }
        });
        Group { pattern, aggregates: aggregates.collect(), keys: self.slots(keys.iter().map(Variable::as_str)) }
    }

    /// Variables that a subquery does not project are its own, and get new slots.
    fn subquery(&mut self, pattern: &'a GraphPattern, context: &Context<'a>) -> Pipeline {
        let parts = SelectParts::of(pattern);
        let shared = &shape::names(parts.variables) | &self.outer;
        let own = shared.iter().map(|name| (*name, self.slot(name))).collect();
        let enclosing = std::mem::replace(&mut self.variables, own);
        let constant = &context.constant & &shared;
        let pipeline = if parts.is_plain() || !self.counts && !parts.is_summary() {
            self.pattern(parts.body, &Context { joined: &context.joined & &shared, constant })
        } else {
            let parameters = self.slots(&constant & &mentioned(pattern));
            let select = self.select(&parts, &Context::with_constants(constant));
            let columns = select.columns.clone();
            vec![self.table(TableSource::Select(select), columns, parameters)]
        };
        self.variables = enclosing;
        pipeline
    }

    fn table(&mut self, source: TableSource, columns: Vec<Slot>, parameters: Vec<Slot>) -> Operator {
        Operator::Table(Table { number: allocate(&mut self.tables), source, columns, parameters })
    }

    fn service(&mut self, name: &'a NamedNodePattern, inner: &'a GraphPattern, silent: bool) -> Operator {
        let variables = &possible(inner) - &self.outer;
        let always = certain(inner);
        let service = Service {
            name: self.name(name),
            silent,
            pattern: inner.clone(),
            columns: variables.iter().map(|name| (Variable::new_unchecked(*name), self.slot(name))).collect(),
            keys: variables.iter().enumerate().filter(|(_, name)| always.contains(*name)).map(|(at, _)| at).collect(),
            outer: self.slots(&mentioned(inner) & &self.outer),
        };
        self.services.push(service);
        Operator::Service(self.services.len() - 1)
    }
}

fn allocate(count: &mut usize) -> usize {
    *count += 1;
    *count - 1
}
