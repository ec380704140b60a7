//! A conjunctive query over the target data: one alternative of a correspondence, or several alternatives joined.

use std::cell::RefCell;
use std::fmt;
use std::rc::Rc;

use indexmap::IndexSet;
use itertools::{Itertools, chain};
use oxrdf::Variable;
use spargebra::algebra::GraphPattern;

use super::condition::Condition;
use super::term::{Term, Triple};
use crate::error::Span;

/// A branch stands for the set of the values of `outputs`.
#[derive(Clone, Default)]
pub struct Branch {
    pub outputs: Vec<Term>,
    pub atoms: Vec<Triple>,
    pub nested: Vec<Nested>,
    pub conditions: Vec<Condition>,
    /// All variables have lower numbers.
    pub variables: usize,
    /// The alternatives that the branch comes from.
    pub origins: Vec<Origin>,
}

/// A pattern that is not looked into, and the terms that its columns must equal.
#[derive(Clone)]
pub struct Nested {
    pub view: Rc<View>,
    pub arguments: Vec<Term>,
}

/// A pattern over the target data, all of whose solutions bind the columns.
pub struct View {
    pub pattern: GraphPattern,
    pub columns: Vec<Variable>,
    pub size: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Origin {
    /// Counted from 1 through all files of the alignment.
    pub correspondence: usize,
    /// Counted from 1, if the correspondence has several.
    pub alternative: Option<usize>,
    pub span: Span,
}

/// Why a branch has no solutions.
pub enum Contradiction {
    Impossible(Condition),
    Between(Condition, Condition),
    NoneOf(Term, Vec<Term>),
}

pub type Outcome = Result<(), Box<Contradiction>>;

impl Branch {
    pub fn fresh(&mut self) -> Term {
        self.variables += 1;
        Term::Variable(self.variables - 1)
    }

    /// Roughly how much text it takes.
    pub fn size(&self) -> usize {
        let calls: usize = self.outputs.iter().map(|term| term.size() - 1).sum();
        let nested: usize = self.nested.iter().map(|nested| nested.view.size).sum();
        self.atoms.len() + self.conditions.len() + nested + calls
    }

    pub fn substitute(&mut self, replacement: &impl Fn(usize) -> Option<Term>) {
        let nested = self.nested.iter_mut().flat_map(|nested| &mut nested.arguments);
        chain!(&mut self.outputs, self.atoms.iter_mut().flatten(), nested)
            .for_each(|term| term.substitute(replacement));
        self.conditions.iter_mut().for_each(|condition| condition.substitute(replacement));
    }

    /// Both, with the other's variables kept apart and its outputs last.
    pub fn product(&self, other: &Self) -> Self {
        let (mut both, mut other) = (self.clone(), other.clone());
        other.substitute(&|number| Some(Term::Variable(number + self.variables)));
        both.outputs.extend(other.outputs);
        both.atoms.extend(other.atoms);
        both.nested.extend(other.nested);
        both.conditions.extend(other.conditions);
        both.origins.extend(other.origins);
        both.variables += other.variables;
        both
    }

    /// Closes the gaps between the numbers of variables, and names each origin once.
    pub fn compact(&mut self) {
        let numbers = RefCell::new(IndexSet::new());
        self.substitute(&|number| Some(Term::Variable(numbers.borrow_mut().insert_full(number).0)));
        self.variables = numbers.into_inner().len();
        self.origins = self.origins.iter().copied().unique().collect();
    }

    pub fn equate_outputs(&mut self, first: usize, second: usize) -> Outcome {
        self.equate(self.outputs[first].clone(), self.outputs[second].clone())
    }

    pub fn equate(&mut self, first: Term, second: Term) -> Outcome {
        let (number, term) = match (first, second) {
            (first, second) if first == second => return Ok(()),
            (first, second) if !first.may_be(&second) => return Err(impossible(Condition::Same(first, second))),
            (term @ (Term::Variable(_) | Term::Constant(_)), Term::Variable(number))
            | (Term::Variable(number), term @ Term::Constant(_)) => (number, term),
            (Term::Variable(number), call) if !self.matches(&Term::Variable(number)) => (number, call),
            // The data may hold the very IRI that a function makes.
            (first, second) => {
                self.conditions.push(Condition::Same(first, second));
                return Ok(());
            }
        };
        self.substitute(&|other| (other == number).then(|| term.clone()));
        Ok(())
    }

    /// Whether the term is matched against the data.
    fn matches(&self, term: &Term) -> bool {
        self.atoms.iter().flatten().contains(term) || self.is_nested(term)
    }

    pub fn is_nested(&self, term: &Term) -> bool {
        self.nested.iter().any(|nested| nested.arguments.contains(term))
    }

    pub fn keep_outputs(&mut self, kept: &[usize]) {
        self.outputs = kept.iter().map(|index| self.outputs[*index].clone()).collect();
    }

    /// Whether every solution meets the condition.
    pub fn satisfies(&self, condition: &Condition) -> bool {
        let stands_at = |place: usize, term: &Term| self.atoms.iter().any(|atom| atom[place] == *term);
        condition.outcome() == Some(true)
            || self.conditions.iter().any(|known| known.decides(condition) == Some(true))
            || match condition {
                Condition::NotLiteral(term) => stands_at(0, term) || stands_at(1, term),
                Condition::NotBlank(term) | Condition::IsIri(term) => stands_at(1, term),
                _ => false,
            }
    }

    /// Finds contradictions, and drops the conditions that follow from the rest.
    pub fn simplify(&mut self) -> Outcome {
        if let Some(literal) = self.atoms.iter().flat_map(|atom| &atom[..2]).find(|term| term.is_literal()) {
            return Err(impossible(Condition::NotLiteral(literal.clone())));
        }
        for index in (0..self.conditions.len()).rev() {
            let condition = self.conditions.remove(index);
            if condition.outcome() == Some(false) {
                return Err(impossible(condition));
            } else if let Some(other) = self.conditions.iter().find(|other| other.decides(&condition) == Some(false)) {
                return Err(Contradiction::Between(other.clone(), condition).into());
            } else if !self.satisfies(&condition) {
                self.conditions.insert(index, condition);
            }
        }
        Ok(())
    }

    /// Whether it can give a solution twice, because the outputs do not tell the values of all variables.
    pub fn may_repeat(&self) -> bool {
        let is_hidden = |term: &Term| matches!(term, Term::Variable(_)) && !self.outputs.contains(term);
        !self.nested.is_empty() || self.atoms.iter().flatten().any(is_hidden)
    }

    /// How many pairs of computed terms it compares, which an engine does by trying all of them.
    pub fn slow_joins(&self) -> usize {
        self.conditions.iter().filter(|condition| matches!(condition, Condition::Same(..))).count()
    }

    pub fn label(&self) -> String {
        self.origins.iter().join(" + ")
    }
}

fn impossible(condition: Condition) -> Box<Contradiction> {
    Contradiction::Impossible(condition).into()
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "rule {}", self.correspondence)?;
        match self.alternative {
            Some(number) => write!(f, ".{number}"),
            None => Ok(()),
        }
    }
}
