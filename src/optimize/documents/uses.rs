//! How a variable that holds a document is used.

use super::{DocumentName, DocumentPath};
use crate::model::{Text, with_stack};
use crate::optimize::headers::names_in;
use crate::optimize::rows::{JsonLookups, row_call};
use crate::plan::{Callee, Clause, Evaluated, Expr, ExprId, ExprKind, Program, Slot};

/// How many variables and calls a document is followed through.
pub const MOST_HOPS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variable {
    Local(Slot),
    Global(usize),
}

impl Variable {
    pub fn reference(self) -> ExprKind {
        match self {
            Self::Local(slot) => ExprKind::Local(slot),
            Self::Global(index) => ExprKind::Global(index),
        }
    }

    pub fn is(self, expression: &Expr) -> bool {
        match *expression.kind {
            ExprKind::Local(slot) => self == Self::Local(slot),
            ExprKind::Global(index) => self == Self::Global(index),
            _ => false,
        }
    }

    /// Whether every evaluation of an expression that ends without an error reads this variable.
    pub fn is_always_read_by(self, expression: &Expr) -> bool {
        let is_read_by = |inner| with_stack(|| self.is_always_read_by(inner));
        let mut is_read = match &*expression.kind {
            ExprKind::If(_, then, otherwise) => is_read_by(then) && is_read_by(otherwise),
            _ => self.is(expression),
        };
        expression.children(&mut |child, evaluated| is_read |= evaluated == Evaluated::Once && is_read_by(child));
        is_read
    }
}

/// Counts the uses of a variable, and those that lead to a loop which runs once and is under no further `try`.
pub struct Uses<'p> {
    program: &'p Program,
    variable: Variable,
    hops: usize,
    all: usize,
    by_loops: usize,
    /// Those that are searched or looped over within another loop, which is fine for the rows of a file.
    by_inner_loops: usize,
    meets_try: bool,
    /// The names in each path that starts at the variable.
    paths: Vec<(ExprId, Vec<Text>)>,
    /// The sources of the loops that run once.
    looped: Vec<ExprId>,
}

impl<'p> Uses<'p> {
    pub fn new(program: &'p Program, variable: Variable) -> Self {
        Self {
            program,
            variable,
            hops: 0,
            all: 0,
            by_loops: 0,
            by_inner_loops: 0,
            meets_try: false,
            paths: Vec::new(),
            looped: Vec::new(),
        }
    }

    pub fn are_all_loops(&self) -> bool {
        self.all > 0 && self.all == self.by_loops
    }

    /// Whether a value is better read where it is used. A table that a join searches can then stay on disk.
    pub fn allow_moving(&self, value: &Expr) -> bool {
        let is_joined = self.by_inner_loops > 0 && !self.meets_try && row_call(value).is_some();
        // JSON is parsed anew by each call.
        if JsonLookups::of(value).is_some() {
            return self.are_all_loops() && self.all == 1;
        }
        self.are_all_loops()
            || (is_joined && self.all == self.by_loops + self.by_inner_loops)
            || self.are_loops_and_headers(value)
    }

    /// Whether what is no loop reads other elements than the loops do, and so may get a pass of its own.
    fn are_loops_and_headers(&self, value: &Expr) -> bool {
        let (loops, others): (Vec<_>, Vec<_>) = self.paths.iter().partition(|(id, _)| self.looped.contains(id));
        let is_looped = |name: &Text| loops.iter().any(|(_, names)| names.contains(name));
        let has_name = |path: DocumentPath<'_>| DocumentName::of(path.reader()).is_some();
        !loops.is_empty()
            && !self.meets_try
            && self.all == self.paths.len()
            && others.iter().all(|(_, names)| !names.iter().all(is_looped))
            && DocumentPath::of(value).is_some_and(has_name)
    }

    fn is_start_of(&self, expression: &Expr) -> bool {
        match &*expression.kind {
            ExprKind::Path(inner, _)
            | ExprKind::Filter(inner, _)
            | ExprKind::Check(inner, _)
            | ExprKind::Lookup(inner, _) => with_stack(|| self.is_start_of(inner)),
            ExprKind::Slash(inner, union) if matches!(*union.kind, ExprKind::Set(..)) => {
                with_stack(|| self.is_start_of(inner))
            }
            _ => self.variable.is(expression),
        }
    }

    /// Whether another variable, which gets its value from this variable, is only looped over in turn.
    fn passes_on(&self, slot: Slot, clauses: &[Clause], body: &Expr) -> bool {
        let mut next = Self { hops: self.hops + 1, ..Self::new(self.program, Variable::Local(slot)) };
        if next.hops < MOST_HOPS {
            next.count_in_clauses(clauses, body, Evaluated::Once);
        }
        next.are_all_loops()
    }

    /// `evaluated` is how the expression is evaluated, relative to the binding of the variable.
    pub fn count(&mut self, expression: &Expr, evaluated: Evaluated) {
        let can_take_path = can_take_path(evaluated);
        self.meets_try |= evaluated == Evaluated::UnderTry || matches!(*expression.kind, ExprKind::Try(..));
        match &*expression.kind {
            _ if self.variable.is(expression) => self.all += 1,
            ExprKind::Filter(rows, _) if evaluated.is_repeated() && self.variable.is(rows) => self.by_inner_loops += 1,
            ExprKind::Path(start, steps) if self.variable.is(start) => {
                self.paths.push((expression.id(), names_in(steps)))
            }
            ExprKind::Flwor(flwor) => return self.count_in_clauses(&flwor.clauses, &flwor.body, evaluated),
            ExprKind::Let(slot, value, body) if can_take_path && self.is_start_of(value) => {
                self.by_loops += usize::from(self.passes_on(*slot, &[], body));
            }
            ExprKind::Call(Callee::User(index), arguments) if can_take_path => {
                let body = &self.program.functions[*index].body.expression;
                let is_looped_over =
                    |(slot, argument): &(Slot, &Expr)| self.is_start_of(argument) && self.passes_on(*slot, &[], body);
                self.by_loops += arguments.iter().enumerate().filter(is_looped_over).count();
            }
            _ => {}
        }
        with_stack(|| expression.children(&mut |child, own| self.count(child, evaluated.max(own))));
    }

    pub fn count_in_clauses(&mut self, clauses: &[Clause], body: &Expr, mut evaluated: Evaluated) {
        for (index, clause) in clauses.iter().enumerate() {
            let leads_to_loop = can_take_path(evaluated)
                && match clause {
                    Clause::For(_, source) => self.is_start_of(source),
                    Clause::Let(slot, value) => {
                        self.is_start_of(value) && self.passes_on(*slot, &clauses[index + 1..], body)
                    }
                    _ => false,
                };
            self.by_loops += usize::from(leads_to_loop);
            if let (true, Clause::For(_, source)) = (leads_to_loop, clause) {
                self.looped.push(source.id());
            }
            let is_looped_over = matches!(clause, Clause::For(_, source) if self.variable.is(source));
            self.by_inner_loops += usize::from(is_looped_over && evaluated.is_repeated());
            clause.children(&mut |child, own| self.count(child, evaluated.max(own)));
            evaluated = evaluated.max(clause.next_is_evaluated());
        }
        self.count(body, evaluated);
    }
}

/// In a loop the document would be read again and again, and under a `try` its errors would be caught.
fn can_take_path(evaluated: Evaluated) -> bool {
    matches!(evaluated, Evaluated::Once | Evaluated::AtMostOnce)
}
