//! Runs a rule's body over graphs with undecided triples, noting for each solution what must hold for it to be one.

use std::cell::RefCell;

use itertools::Itertools;

use super::fixpoint::Undecided;
use super::propositional::{Atom, Literal, Program};
use super::world::{GraphId, View};
use crate::eval::sparql::machine::{Emit, Flow, Machine, Row, Stop, bind, exclusion, isolate};
use crate::model::with_stack;
use crate::plan::sparql::program::{Expression, Link, Operator, Slot, Step};
use crate::sources::rdf::Id;

pub struct Notes<'p> {
    /// Gets an atom for each nested pattern that may or may not match.
    pub program: RefCell<&'p mut Program>,
    /// What the current row rests on.
    pub conditions: RefCell<Vec<Literal>>,
}

#[derive(Clone, Copy)]
pub struct Grounder<'a, 'p> {
    pub machine: Machine<'a>,
    pub graph: GraphId,
    pub view: &'a View,
    pub undecided: &'a Undecided,
    pub notes: &'a Notes<'p>,
}

#[derive(Clone, Copy)]
enum Truth {
    Known(bool),
    Open(Atom),
}

impl Grounder<'_, '_> {
    pub fn run(&self, pipeline: &[Operator], row: &mut [Id], emit: &mut Emit) -> Flow {
        self.machine.environment.run.cancellation.check()?;
        with_stack(|| match pipeline {
            [] => emit(row),
            [first, rest @ ..] => self.operator(first, row, &mut |row| self.run(rest, row, emit)),
        })
    }

    fn operator(&self, operator: &Operator, row: &mut [Id], emit: &mut Emit) -> Flow {
        match operator {
            Operator::Match(steps) => self.machine.operator(operator, row, &mut |row| {
                let atoms = steps.iter().filter_map(|step| self.atom(step, row)).collect_vec();
                self.given(atoms.into_iter().map(|atom| Literal { atom, is_positive: true }), || emit(row))
            }),
            Operator::Union(branches) => branches.iter().try_for_each(|branch| self.run(branch, row, emit)),
            Operator::Optional(pattern) => {
                self.run(pattern, row, emit)?;
                self.assume(self.any(pattern, row, &|_| true)?, false, || emit(row))
            }
            Operator::Minus { pattern, certain, uncertain } => {
                let excluded = exclusion(certain, uncertain, row, |row, test| self.any(pattern, row, test));
                self.assume(excluded.unwrap_or(Ok(Truth::Known(false)))?, false, || emit(row))
            }
            Operator::Filter(condition) => self.filter(condition, true, row, emit),
            Operator::Bind(assignments) => self.assign(assignments, row, emit),
            Operator::Graph { name, pattern, .. } => self.in_graphs(*name, pattern, row, emit),
            Operator::Isolate { hidden, pattern } => {
                isolate(hidden, row, emit, |row, emit| self.run(pattern, row, emit))
            }
            Operator::Prefetch { pattern, .. } => self.run(pattern, row, emit),
            // What these read has been decided.
            Operator::Outer
            | Operator::Candidates { .. }
            | Operator::ComputedCandidates(_)
            | Operator::Table(_)
            | Operator::Forget(_)
            | Operator::Group(_)
            | Operator::Service(_) => self.machine.operator(operator, row, emit),
        }
    }

    fn atom(&self, step: &Step, row: &[Id]) -> Option<Atom> {
        let Link::Predicate(predicate) = step.link else { return None };
        self.undecided.get(&(self.graph, [row[step.subject], row[predicate], row[step.object]])).copied()
    }

    fn given(&self, literals: impl IntoIterator<Item = Literal>, then: impl FnOnce() -> Flow) -> Flow {
        let before = self.notes.conditions.borrow().len();
        self.notes.conditions.borrow_mut().extend(literals);
        let outcome = then();
        self.notes.conditions.borrow_mut().truncate(before);
        outcome
    }

    fn assume(&self, truth: Truth, wanted: bool, then: impl FnOnce() -> Flow) -> Flow {
        match truth {
            Truth::Known(truth) if truth == wanted => then(),
            Truth::Known(_) => Ok(()),
            Truth::Open(atom) => self.given([Literal { atom, is_positive: wanted }], then),
        }
    }

    /// Whether a pattern yields a row that passes a test.
    fn any(&self, pattern: &[Operator], row: &[Id], test: &dyn Fn(&[Id]) -> bool) -> Result<Truth, Stop> {
        let (before, mut bodies) = (self.notes.conditions.borrow().len(), Vec::new());
        let outcome = self.run(pattern, &mut Row::from_slice(row), &mut |row| {
            match &self.notes.conditions.borrow()[before..] {
                _ if !test(row) => {}
                [] => return Err(Stop::Enough),
                body => bodies.push(body.to_vec()),
            }
            Ok(())
        });
        match outcome {
            Ok(()) if bodies.is_empty() => Ok(Truth::Known(false)),
            Ok(()) => {
                let mut program = self.notes.program.borrow_mut();
                let atom = program.new_atom();
                program.rules.extend(bodies.into_iter().map(|body| (atom, body)));
                Ok(Truth::Open(atom))
            }
            Err(Stop::Enough) => Ok(Truth::Known(true)),
            Err(failure) => Err(failure),
        }
    }

    /// Connectives are taken apart, so that `a || b` rests on `a` whatever becomes of `b`.
    fn filter(&self, condition: &Expression, wanted: bool, row: &mut [Id], emit: &mut Emit) -> Flow {
        with_stack(|| match (condition, wanted) {
            (Expression::Not(operand), _) => self.filter(operand, !wanted, row, emit),
            (Expression::And(pair), true) | (Expression::Or(pair), false) => {
                self.filter(&pair[0], wanted, row, &mut |row| self.filter(&pair[1], wanted, row, emit))
            }
            (Expression::And(pair) | Expression::Or(pair), _) => {
                pair.iter().try_for_each(|part| self.filter(part, wanted, row, emit))
            }
            _ => self.each_case(condition, &[], row, &mut |machine, row| {
                let truth = machine.value(condition, row)?.and_then(|value| value.effective_boolean());
                if truth == Some(wanted) { emit(row) } else { Ok(()) }
            }),
        })
    }

    fn assign(&self, assignments: &[(Slot, Expression)], row: &mut [Id], emit: &mut Emit) -> Flow {
        let [first, rest @ ..] = assignments else { return emit(row) };
        self.each_case(&first.1, &[], row, &mut |machine, row| {
            machine.assign(std::slice::from_ref(first), row, &mut |row| with_stack(|| self.assign(rest, row, emit)))
        })
    }

    /// Goes on once for each way in which the `EXISTS` tests in an expression could come out.
    fn each_case(
        &self,
        expression: &Expression,
        assumed: &[(&Expression, bool)],
        row: &mut [Id],
        then: &mut dyn FnMut(Machine, &mut [Id]) -> Flow,
    ) -> Flow {
        let mut tests = expression.parts().filter(|part| matches!(part, Expression::Exists(_)));
        let Some(test @ Expression::Exists(pattern)) = tests.nth(assumed.len()) else {
            return then(Machine { assumed, ..self.machine }, row);
        };
        let truth = self.any(pattern, row, &|_| true)?;
        [true, false].into_iter().try_for_each(|outcome| {
            self.assume(truth, outcome, || {
                with_stack(|| self.each_case(expression, &[assumed, &[(test, outcome)]].concat(), row, then))
            })
        })
    }

    fn in_graphs(&self, slot: Slot, pattern: &[Operator], row: &mut [Id], emit: &mut Emit) -> Flow {
        let (dataset, given) = (&self.machine.session.dataset, row[slot]);
        for (&name, &id) in &self.view.named {
            let Some(graph) = dataset.named_graph(name) else { continue };
            let grounder = Self { machine: Machine { graph, graph_name: name, ..self.machine }, graph: id, ..*self };
            let spelling = if self.view.aliases.get(&given) == Some(&name) { given } else { name };
            bind([(slot, spelling)], row, |row| grounder.run(pattern, row, emit))?;
        }
        Ok(())
    }
}
