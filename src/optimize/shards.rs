//! Makes a program give one shard's part of its result.
//!
//! Every shard evaluates the way from the main expression down to the outermost loops, and so makes the same blank
//! nodes there. The loops are divided. Whatever else is on that way is written by the first shard alone.
//!
//! Guarantee: the shards' results together are the whole result, since all shards find the same turns for a divided loop
//! to take. A script for which that cannot be shown is refused, or gets a warning if it rests on a server's order.

use super::facts::ProgramFacts;
use crate::error::{Code, Error, Result, Span, error};
use crate::functions::Effects;
use crate::model::types::{ItemType, Occurrence, SequenceType};
use crate::model::with_stack;
use crate::plan::sparql::ClausePlan;
use crate::plan::sparql::program::{Operator, Select};
use crate::plan::sql::Relation;
use crate::plan::{
    Action, Callee, Clause, Expr, ExprKind, Flwor, Predicate, PredicateKind, Program, Shard, Slot, UserFunction,
};

/// Gives the warnings.
pub fn divide(program: &mut Program, shard: Shard) -> Result<Vec<String>> {
    let facts = ProgramFacts::new(program);
    let mut main = std::mem::take(&mut program.main.expression);
    let frame = Frame { slots: program.main.slots, influences: Vec::new() };
    let mut divider = Divider { program, facts, shard, calling: Vec::new(), frame, loops: 0, warnings: Vec::new() };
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
    let Divider { frame, warnings, .. } = divider;
    program.main.expression = main;
    program.main.slots = frame.slots;
    program.shard = Some(shard);
    Ok(warnings)
}

pub fn refusal(reason: &str, span: Span) -> Error {
    error!(Code::Shard, "this script cannot be split into shards: {reason}").at(span)
}

struct Divider<'p> {
    program: &'p mut Program,
    facts: ProgramFacts,
    shard: Shard,
    /// The functions whose bodies are being divided.
    calling: Vec<usize>,
    frame: Frame,
    /// How many loops have been divided.
    loops: usize,
    warnings: Vec<String>,
}

/// The body that is being divided.
struct Frame {
    slots: usize,
    /// For each variable that all shards bind, the effects of what went into its value.
    influences: Vec<(Slot, Effects)>,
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
                for value in cases.iter().flat_map(|(values, _)| values).chain([&*operand]) {
                    self.check_common(value)?;
                }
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
                expression.wrap(|items| ExprKind::Filter(items, Predicate::new(test, PredicateKind::Invariant)));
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
        let divided = Flwor { clauses: rest, body, shard: Some(self.shard), ..*flwor };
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
        let mut inner = Flwor { is_parallel: divided.is_parallel, ..Flwor::new(rest.to_vec(), divided.body.clone()) };
        let (loops, warnings) = (self.loops, self.warnings.len());
        let is_divided = self.flwor(&mut inner, span).is_ok() && self.loops > loops;
        if !is_divided || self.warnings.len() > warnings {
            self.warnings.truncate(warnings);
            return expression(ExprKind::Flwor(divided));
        }
        let slot = self.frame.slots;
        self.frame.slots += 1;
        let items = std::mem::replace(source, Expr::local(slot, source.span));
        let common = Flwor::new(vec![Clause::For(binding.clone(), source.clone())], expression(ExprKind::Flwor(inner)));
        let one_for_each = Predicate::new(Expr::constant(self.shard.count(), span), PredicateKind::Invariant);
        let last_needed = expression(ExprKind::Filter(source.clone(), one_for_each));
        let has_enough = expression(ExprKind::InstanceOf(last_needed, SequenceType::one(ItemType::Any)));
        let [divided, common] = [divided, common].map(|flwor| expression(ExprKind::Flwor(flwor)));
        expression(ExprKind::Let(slot, items, expression(ExprKind::If(has_enough, divided, common))))
    }

    /// Makes sure that every shard will find the same turns for a loop to take.
    fn prepare(&mut self, clause: &mut Clause, span: Span) -> Result<()> {
        let (mut checked, mut influences) = (Ok(()), clause.own_effects());
        clause.children(&mut |operand, _| {
            checked = checked.clone().and_then(|()| self.check_common(operand));
            influences |= self.influences(operand);
        });
        // A table's rows are dealt out by their own values, whatever they are compared with.
        let is_of_tables = matches!(clause, Clause::Sql(sql) if sql.plan.from.iter().all(|source| matches!(source.relation, Relation::Table(_))));
        if influences.contains(Effects::READS_CLOCK) && !is_of_tables {
            let error = refusal("its loop depends on the time or on chance, which differ for each shard", span);
            return Err(error.with_help("pass the time or a seed as an external variable"));
        }
        match clause {
            Clause::For(binding, source) if binding.allowing_empty => {
                return Err(refusal("`allowing empty` depends on all items of its loop", source.span));
            }
            Clause::For(_, source) if influences.contains(Effects::SCANS_TABLES) => {
                let error = refusal("the items come from SQL, in an order that may differ for each shard", source.span);
                return Err(error.with_help("make the SQL clause the outermost loop"));
            }
            Clause::For(_, source) if influences.contains(Effects::READS_SERVERS) => {
                let place = self.program.texts.place(source.span).unwrap_or_default();
                self.warnings.push(format!(
                    "{place}: the shards divide this loop by position, so they lose or repeat items unless the \
                     server gives them all its answers in the same order"
                ));
            }
            Clause::Window(_) => return Err(refusal("a window depends on the order of all items", span)),
            Clause::Stream(_, stream) => stream.state = self.program.new_state(),
            Clause::Sql(sql) => sql.is_scan = true,
            Clause::Sparql(sparql) => {
                if let Some(reason) = why_indivisible(&sparql.plan) {
                    return Err(refusal(reason, sparql.span));
                }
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
        let influences = arguments.iter().map(|value| self.influences(value)).enumerate().collect();
        let mut copy = UserFunction { is_public: false, ..self.program.functions[index].clone() };
        let outer = std::mem::replace(&mut self.frame, Frame { slots: copy.body.slots, influences });
        self.calling.push(index);
        let outcome = self.result(&mut copy.body.expression);
        self.calling.pop();
        copy.body.slots = std::mem::replace(&mut self.frame, outer).slots;
        outcome?;
        self.program.functions.push(copy);
        Ok(self.program.functions.len() - 1)
    }

    fn bind(&mut self, slot: Slot, value: &Expr) -> Result<()> {
        self.frame.influences.push((slot, self.influences(value)));
        self.check_common(value)
    }

    /// The effects of all that can go into a value.
    fn influences(&self, value: &Expr) -> Effects {
        let known = self.facts.of(value);
        let through_variables = self.frame.influences.iter().filter(|(slot, _)| known.depends_on(&[*slot]));
        through_variables.fold(known.influences, |all, (_, influences)| all | *influences)
    }

    /// Checks a value that all shards must agree on.
    fn check_common(&self, value: &Expr) -> Result<()> {
        if self.influences(value).contains(Effects::NON_DETERMINISTIC) {
            return Err(refusal(DRAWS_VALUES, value.span));
        }
        Ok(())
    }
}

const DRAWS_VALUES: &str = "BNODE, RAND and UUID would give each shard other values outside the loop that they divide";

/// Why the shards cannot each pick their own solutions of a SPARQL clause.
fn why_indivisible(plan: &ClausePlan) -> Option<&'static str> {
    let Select { order, limit, offset, body, .. } = &plan.program.root;
    if !order.is_empty() || limit.is_some() || *offset > 0 {
        Some("`order by`, `limit` and `offset` put all solutions in one global order")
    } else if body.iter().any(|operator| matches!(operator, Operator::Group(_))) {
        Some("its SPARQL aggregates all solutions")
    } else if plan.effects().contains(Effects::READS_SERVERS) {
        Some("an endpoint need not give every shard the same answer")
    } else {
        plan.is_non_deterministic().then_some(DRAWS_VALUES)
    }
}
