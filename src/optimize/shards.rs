//! Makes a program give one shard's part of its result.
//!
//! Every shard evaluates the way from the main expression down to the outermost loops, and so makes the same blank
//! nodes there. The loops are divided. Whatever else is on that way is written by the first shard alone.

use rustc_hash::FxHashSet;

use crate::error::{Code, Error, Result, Span, error};
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::with_stack;
use crate::plan::sparql::program::{Operator, Select};
use crate::plan::sql::Relation;
use crate::plan::{
    Action, Callee, Clause, Expr, ExprKind, Flwor, Predicate, PredicateKind, Program, Shard, Slot, UserFunction,
};

pub fn divide(program: &mut Program, shard: Shard) -> Result<()> {
    let mut main = std::mem::take(&mut program.main.expression);
    let frame = Frame { slots: program.main.slots, unsteady: Vec::new() };
    let mut divider = Divider { program, shard, calling: Vec::new(), frame, loops: 0 };
    for global in divider.program.globals.iter().flat_map(|global| &global.value) {
        divider.check_common(&global.expression)?;
    }
    divider.result(&mut main)?;
    // A mapping of nothing is the one program whose result is an empty sequence.
    if divider.loops == 0 && !matches!(&*main.kind, ExprKind::Sequence(parts) if parts.is_empty()) {
        let reason =
            "its result is an aggregate, an element or another value that no outermost `for` gives turn by turn";
        return Err(refusal(reason, main.span));
    }
    let slots = divider.frame.slots;
    (program.main.expression, program.main.slots, program.shard) = (main, slots, Some(shard));
    Ok(())
}

pub fn refusal(reason: &str, span: Span) -> Error {
    error!(Code::Shard, "this script cannot be split into shards: {reason}").at(span)
}

struct Divider<'p> {
    program: &'p mut Program,
    shard: Shard,
    /// The functions whose bodies are being divided.
    calling: Vec<usize>,
    frame: Frame,
    loops: usize,
}

struct Frame {
    slots: usize,
    unsteady: Vec<(Slot, Unsteady)>,
}

/// Why a value may differ from shard to shard.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Unsteady {
    /// The order of its items is a database's.
    Order,
    /// It depends on the clock, or on chance.
    Time,
}

impl Divider<'_> {
    /// Divides an expression whose items go straight to the output.
    fn result(&mut self, expression: &mut Expr) -> Result<()> {
        let span = expression.span;
        with_stack(|| match &mut *expression.kind {
            ExprKind::Sequence(parts) => parts.iter_mut().try_for_each(|part| self.result(part)),
            ExprKind::Let(slot, value, body) if matches!(*body.kind, ExprKind::Local(used) if used == *slot) => {
                *expression = std::mem::take(value);
                self.result(expression)
            }
            ExprKind::Let(slot, value, body) => self.bind(*slot, value).and_then(|()| self.result(body)),
            ExprKind::If(condition, then, otherwise) => {
                self.check_common(condition)?;
                self.result(then).and_then(|()| self.result(otherwise))
            }
            ExprKind::Switch { operand, cases, default, .. } => {
                self.check_common(operand)?;
                cases.iter_mut().map(|(_, body)| body).chain([default]).try_for_each(|body| self.result(body))
            }
            ExprKind::Flwor(flwor) => self.flwor(flwor, span),
            ExprKind::Call(Callee::User(index), arguments) if self.can_enter(*index) => {
                *index = self.function(*index, arguments)?;
                Ok(())
            }
            ExprKind::Construct(template) => {
                template.actions.retain(|action| self.shard.is_first() || !matches!(action, Action::Emit { .. }));
                template.actions.iter_mut().try_for_each(|action| match action {
                    Action::Nested(triples, _) => self.result(triples),
                    _ => Ok(()),
                })
            }
            _ => {
                let test = Expr::constant(self.shard.is_first(), span);
                expression.wrap(|items| ExprKind::Filter(items, Predicate { test, kind: PredicateKind::Invariant }));
                Ok(())
            }
        })
    }

    fn flwor(&mut self, flwor: &mut Flwor, span: Span) -> Result<()> {
        let first_loop = flwor.clauses.iter().position(Clause::is_loop).unwrap_or(flwor.clauses.len());
        let mut rest = flwor.clauses.split_off(first_loop);
        for clause in &flwor.clauses {
            match clause {
                Clause::Let(slot, value) => self.bind(*slot, value)?,
                Clause::Where(condition) => self.check_common(condition)?,
                _ => {}
            }
        }
        let Some(first) = rest.first_mut() else { return self.result(&mut flwor.body) };
        self.prepare(first, span)?;
        for clause in &rest {
            match clause {
                Clause::OrderBy { keys, .. } => {
                    let span = keys.first().map_or(span, |key| key.key.span);
                    return Err(refusal("`order by` puts all turns of its loop in one global order", span));
                }
                Clause::GroupBy { .. } => return Err(refusal("`group by` aggregates all turns of its loop", span)),
                Clause::Count(_) => return Err(refusal("`count` numbers all turns of its loop in one order", span)),
                _ => {}
            }
        }
        let body = std::mem::take(&mut flwor.body);
        let divided = Flwor { clauses: rest, body, is_parallel: flwor.is_parallel, shard: Some(self.shard) };
        flwor.body = self.or_further_in(divided, span);
        self.loops += 1;
        Ok(())
    }

    /// A loop that turns out to have fewer items than there are shards, such as one over the root or over two file
    /// names, is run by all of them, if there is a loop within it to divide instead.
    fn or_further_in(&mut self, mut divided: Flwor, span: Span) -> Expr {
        let expression = |kind| Expr::new(kind, span);
        let [Clause::For(binding, source), rest @ ..] = &mut divided.clauses[..] else {
            return expression(ExprKind::Flwor(divided));
        };
        let (mut inner, loops) = (
            Flwor { clauses: rest.to_vec(), body: divided.body.clone(), is_parallel: divided.is_parallel, shard: None },
            self.loops,
        );
        if self.flwor(&mut inner, span).is_err() || self.loops == loops {
            return expression(ExprKind::Flwor(divided));
        }
        let slot = self.frame.slots;
        self.frame.slots += 1;
        let items = std::mem::replace(source, Expr::new(ExprKind::Local(slot), source.span));
        let common = Flwor::new(vec![Clause::For(binding.clone(), source.clone())], expression(ExprKind::Flwor(inner)));
        let one_for_each = Predicate { test: Expr::constant(self.shard.count(), span), kind: PredicateKind::Invariant };
        let last_needed = expression(ExprKind::Filter(source.clone(), one_for_each));
        let has_enough = expression(ExprKind::InstanceOf(last_needed, SequenceType::one(ItemType::Any)));
        let [divided, common] = [divided, common].map(|flwor| expression(ExprKind::Flwor(flwor)));
        expression(ExprKind::Let(slot, items, expression(ExprKind::If(has_enough, divided, common))))
    }

    /// Makes sure that every shard will find the same turns for a loop to take.
    fn prepare(&mut self, clause: &mut Clause, span: Span) -> Result<()> {
        let (mut checked, mut uses_time) = (Ok(()), reads_clock(clause));
        clause.children(&mut |operand, _| {
            checked = checked.clone().and_then(|()| self.check_common(operand));
            uses_time |= self.is_unsteady(operand, Unsteady::Time);
        });
        // A table's rows are dealt out by their own values, whatever they are compared with.
        let is_of_tables = matches!(clause, Clause::Sql(sql) if sql.plan.from.iter().all(|source| matches!(source.relation, Relation::Table(_))));
        if uses_time && !is_of_tables {
            let error = refusal("its loop depends on the time or on chance, which differ for each shard", span);
            return Err(error.with_help("pass the time or a seed as an external variable"));
        }
        match clause {
            Clause::For(binding, source) if binding.allowing_empty => {
                return Err(refusal("`allowing empty` depends on all items of its loop", source.span));
            }
            Clause::For(_, source) if self.is_unsteady(source, Unsteady::Order) => {
                let error = refusal("the items come from SQL, in an order that may differ for each shard", source.span);
                return Err(error.with_help("make the SQL clause the outermost loop"));
            }
            Clause::Window(_) => return Err(refusal("a window depends on the order of all items", span)),
            Clause::Stream(_, stream) => stream.state = self.program.new_state(),
            Clause::Sql(sql) => sql.is_scan = true,
            Clause::Sparql(sparql) => {
                let plan = &sparql.plan;
                let is_remote = plan.endpoint.is_some() || !plan.program.services.is_empty();
                let reason = whole_result_needed(&plan.program.root)
                    .or(is_remote.then_some("an endpoint need not give every shard the same answer"))
                    .or(plan.volatile.then_some(VOLATILE));
                reason.map_or(Ok(()), |reason| Err(refusal(reason, sparql.span)))?;
            }
            _ => {}
        }
        checked
    }

    /// Part of a result need not have the number of items that the whole must.
    fn can_enter(&self, function: usize) -> bool {
        let result = &self.program.functions[function].signature.result;
        result.occurrence == Occurrence::ZeroOrMore && !self.calling.contains(&function)
    }

    /// Divides a copy of a function, since other calls of it need its whole result.
    fn function(&mut self, index: usize, arguments: &[Expr]) -> Result<usize> {
        arguments.iter().try_for_each(|argument| self.check_common(argument))?;
        let unsteady = arguments.iter().enumerate().flat_map(|(slot, value)| self.unsteadiness(slot, value)).collect();
        let mut copy = UserFunction { is_public: false, ..self.program.functions[index].clone() };
        let outer = std::mem::replace(&mut self.frame, Frame { slots: copy.body.slots, unsteady });
        self.calling.push(index);
        let outcome = self.result(&mut copy.body.expression);
        self.calling.pop();
        copy.body.slots = std::mem::replace(&mut self.frame, outer).slots;
        outcome?;
        self.program.functions.push(copy);
        Ok(self.program.functions.len() - 1)
    }

    fn bind(&mut self, slot: Slot, value: &Expr) -> Result<()> {
        self.frame.unsteady.extend(self.unsteadiness(slot, value));
        self.check_common(value)
    }

    fn unsteadiness(&self, slot: Slot, value: &Expr) -> Vec<(Slot, Unsteady)> {
        let ways = [Unsteady::Order, Unsteady::Time].into_iter();
        ways.filter(|way| self.is_unsteady(value, *way)).map(|way| (slot, way)).collect()
    }

    fn is_unsteady(&self, value: &Expr, way: Unsteady) -> bool {
        let is_the_cause = |inner: &Expr| match (way, inner.as_standard_call()) {
            (Unsteady::Order, _) => has_clause(inner, |clause| matches!(clause, Clause::Sql(_))),
            (Unsteady::Time, Some((name, []))) => name.starts_with("current-") || name == "random-number-generator",
            (Unsteady::Time, _) => has_clause(inner, reads_clock),
        };
        value.free_variables().iter().any(|slot| self.frame.unsteady.contains(&(*slot, way)))
            || self.reaches(value, is_the_cause)
    }

    /// Checks a value that all shards must agree on.
    fn check_common(&self, value: &Expr) -> Result<()> {
        let makes_values = |clause: &Clause| matches!(clause, Clause::Sparql(sparql) if sparql.plan.volatile);
        let is_volatile = self.reaches(value, |inner| has_clause(inner, makes_values));
        if is_volatile { Err(refusal(VOLATILE, value.span)) } else { Ok(()) }
    }

    /// Whether such an expression is in this one, or in a function or variable that it leads to.
    fn reaches(&self, start: &Expr, is_wanted: impl Fn(&Expr) -> bool) -> bool {
        let (mut waiting, mut seen, mut is_found) = (vec![start], FxHashSet::default(), false);
        while let Some(next) = waiting.pop() {
            next.descend(&mut |inner| {
                let body = match &*inner.kind {
                    ExprKind::Global(index) => self.program.globals[*index].value.as_ref(),
                    ExprKind::Call(Callee::User(index), _)
                    | ExprKind::FunctionReference(Callee::User(index))
                    | ExprKind::Closure(index, _) => Some(&self.program.functions[*index].body),
                    _ => None,
                };
                is_found |= is_wanted(inner);
                waiting.extend(body.filter(|body| seen.insert(std::ptr::from_ref(*body))).map(|body| &body.expression));
            });
        }
        is_found
    }
}

fn has_clause(expression: &Expr, is_wanted: impl Fn(&Clause) -> bool) -> bool {
    matches!(&*expression.kind, ExprKind::Flwor(flwor) if flwor.clauses.iter().any(is_wanted))
}

fn reads_clock(clause: &Clause) -> bool {
    let Clause::Sparql(sparql) = clause else { return false };
    let text = sparql.plan.algebra.to_string();
    text.contains("NOW()") || text.contains("xpath-functions#current-")
}

const VOLATILE: &str = "BNODE, RAND and UUID would give each shard other values outside the loop that they divide";

fn whole_result_needed(select: &Select) -> Option<&'static str> {
    if !select.order.is_empty() || select.limit.is_some() || select.offset > 0 {
        Some("`order by`, `limit` and `offset` put all solutions in one global order")
    } else {
        let aggregates = select.body.iter().any(|operator| matches!(operator, Operator::Group(_)));
        aggregates.then_some("its SPARQL aggregates all solutions")
    }
}
