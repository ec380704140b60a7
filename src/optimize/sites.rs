//! A walk over a program that knows the site of each expression: how often it runs, and whether under a `try`.
//!
//! Guarantee: an expression that can be evaluated twice in a run, or whose errors can be caught, has a site that says
//! so, whichever calls lead to it. The other fields of a site only guide the choice among rewrites that are all sound.

use super::call_graph::{Entry, Frequency};
use super::facts::ProgramFacts;
use crate::model::with_stack;
use crate::plan::{Clause, Evaluated, Expr, ExprKind, Program, Slot, StateId};

#[derive(Clone, Default)]
pub struct Site {
    frequency: Frequency,
    pub is_under_try: bool,
    /// Whether the innermost loop lies outside the function that the expression is in.
    pub is_repeated_by_calls: bool,
    /// The variables that change from one turn of the innermost loop to the next.
    pub varying: Vec<Slot>,
}

impl Site {
    pub fn is_in_loop(&self) -> bool {
        self.frequency == Frequency::InALoop
    }

    pub fn may_run_twice(&self) -> bool {
        self.frequency > Frequency::AtMostOnce
    }

    fn in_loop(&self, varying: Vec<Slot>) -> Self {
        Self { frequency: Frequency::InALoop, is_repeated_by_calls: false, varying, ..*self }
    }

    /// The site of what follows a clause that stands here.
    pub fn after(&self, clause: &Clause) -> Self {
        let mut varying = clause.bound();
        if let Clause::OrderBy { carried, .. } | Clause::GroupBy { carried, .. } = clause {
            varying.extend(carried);
        }
        if let Clause::GroupBy { keys, .. } = clause {
            varying.extend(keys.iter().map(|(slot, _)| slot));
        }
        self.within(clause.next_is_evaluated(), &varying)
    }

    /// The site of an operand of an expression that stands here and binds these variables.
    fn within(&self, evaluated: Evaluated, bound: &[Slot]) -> Self {
        if evaluated.is_repeated() {
            return self.in_loop(bound.to_vec());
        }
        let is_under_try = self.is_under_try || evaluated == Evaluated::UnderTry;
        Self { is_under_try, varying: [&self.varying, bound].concat(), ..*self }
    }

    /// The site of the expression that a memo remembers. Without variables, it still runs once on each thread.
    fn in_memo(&self, depends_on: &[Slot]) -> Self {
        let most = if depends_on.is_empty() { Frequency::SeveralTimes } else { Frequency::InALoop };
        Self { frequency: self.frequency.min(most), varying: depends_on.to_vec(), ..*self }
    }
}

/// Hands out the slots and the states for what a rewrite adds to a body.
pub struct Allocator {
    slots: usize,
    states: usize,
}

impl Allocator {
    /// What [`Self::slot`] will give next, for a rewrite that may yet be dropped.
    pub fn next_slot(&self) -> Slot {
        self.slots
    }

    pub fn slot(&mut self) -> Slot {
        self.slots += 1;
        self.slots - 1
    }

    pub fn state(&mut self) -> StateId {
        self.states += 1;
        StateId(self.states - 1)
    }
}

pub type Visit<'v> = dyn FnMut(&mut Expr, &Site, &mut Allocator) + 'v;

/// Visits every expression, parents first. What a visit puts in an expression's place is walked in turn.
pub fn walk(program: &mut Program, facts: &ProgramFacts, visit: &mut Visit<'_>) {
    let parameters = program.functions.iter().map(|function| {
        (0..function.signature.parameters.len()).chain(function.captures.iter().copied()).collect::<Vec<_>>()
    });
    let parameters: Vec<_> = std::iter::repeat_n(Vec::new(), program.body_of_function(0)).chain(parameters).collect();
    let mut allocator = Allocator { slots: 0, states: program.states };
    for (index, (body, varying)) in program.bodies_mut().zip(parameters).enumerate() {
        let Entry { frequency, is_under_try } = facts.entry(index);
        let site = Site { frequency, is_under_try, is_repeated_by_calls: frequency == Frequency::InALoop, varying };
        allocator.slots = body.slots;
        walk_from(&mut body.expression, &site, &mut allocator, visit);
        body.slots = allocator.slots;
    }
    program.states = allocator.states;
}

fn walk_from(expression: &mut Expr, site: &Site, allocator: &mut Allocator, visit: &mut Visit<'_>) {
    visit(expression, site, allocator);
    with_stack(|| match &mut *expression.kind {
        // The remembered expression itself is not visited, or a pass would put one memo around another without end.
        ExprKind::Memo { expression, depends_on, .. } => {
            operands(expression, &site.in_memo(depends_on), allocator, visit)
        }
        _ => operands(expression, site, allocator, visit),
    });
}

fn operands(expression: &mut Expr, site: &Site, allocator: &mut Allocator, visit: &mut Visit<'_>) {
    let ExprKind::Flwor(flwor) = &mut *expression.kind else {
        let bound = expression.bound();
        return expression
            .children_mut(&mut |child, evaluated| walk_from(child, &site.within(evaluated, &bound), allocator, visit));
    };
    let mut site = site.clone();
    for clause in &mut flwor.clauses {
        let bound = clause.bound();
        clause
            .children_mut(&mut |child, evaluated| walk_from(child, &site.within(evaluated, &bound), allocator, visit));
        site = site.after(clause);
    }
    walk_from(&mut flwor.body, &site, allocator, visit);
}

/// Visits each clause of every FLWOR, with the site of the clause.
pub fn walk_clauses(
    program: &mut Program,
    facts: &ProgramFacts,
    visit: &mut dyn FnMut(&mut Clause, &Site, &mut Allocator),
) {
    walk(program, facts, &mut |expression, site, allocator| {
        let ExprKind::Flwor(flwor) = &mut *expression.kind else { return };
        let mut site = site.clone();
        for clause in &mut flwor.clauses {
            visit(clause, &site, allocator);
            site = site.after(clause);
        }
    });
}
