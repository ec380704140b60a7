//! A walk over a program that knows, at each expression, which loop it is in.

use crate::model::with_stack;
use crate::plan::{Body, Callee, Clause, Expr, ExprKind, Place, Program, Slot, StateId};

/// Where an expression stands.
#[derive(Clone, Default)]
pub struct Position {
    pub is_repeated: bool,
    /// Whether what repeats it is only the calls of the function that it is in.
    pub is_repeated_by_calls: bool,
    /// The variables that change from one turn of the innermost loop to the next.
    pub varying: Vec<Slot>,
}

impl Position {
    fn in_loop(varying: Vec<Slot>) -> Self {
        Self { is_repeated: true, is_repeated_by_calls: false, varying }
    }

    /// The position of what follows a clause that stands here.
    pub fn after(&self, clause: &Clause) -> Self {
        let mut varying = if clause.is_loop() { Vec::new() } else { self.varying.clone() };
        varying.extend(clause.bound());
        if let Clause::OrderBy { carried, .. } | Clause::GroupBy { carried, .. } = clause {
            varying.extend(carried);
        }
        if let Clause::GroupBy { keys, .. } = clause {
            varying.extend(keys.iter().map(|(slot, _)| slot));
        }
        if clause.is_loop() { Self::in_loop(varying) } else { Self { varying, ..*self } }
    }

    fn within(&self, place: Place, bound: &[Slot]) -> Self {
        match place {
            Place::Once => Self { varying: [&self.varying, bound].concat(), ..*self },
            Place::Repeated | Place::Focused => Self::in_loop(bound.to_vec()),
        }
    }
}

/// Hands out what a rewrite needs for the nodes that it adds.
pub struct Supply {
    slots: usize,
    states: usize,
}

impl Supply {
    pub fn slot(&mut self) -> Slot {
        self.slots += 1;
        self.slots - 1
    }

    pub fn state(&mut self) -> StateId {
        self.states += 1;
        StateId(self.states - 1)
    }
}

pub type Visit<'v> = dyn FnMut(&mut Expr, &Position, &mut Supply) + 'v;

/// Visits every expression, parents first. What a visit puts in an expression's place is walked in turn.
pub fn walk(program: &mut Program, visit: &mut Visit<'_>) {
    let positions = starting_positions(program);
    let mut supply = Supply { slots: 0, states: program.states };
    for (body, position) in program.bodies_mut().zip(positions) {
        supply.slots = body.slots;
        walk_from(&mut body.expression, &position, &mut supply, visit);
        body.slots = supply.slots;
    }
    program.states = supply.states;
}

fn walk_from(expression: &mut Expr, position: &Position, supply: &mut Supply, visit: &mut Visit<'_>) {
    visit(expression, position, supply);
    let bound = expression.bound();
    with_stack(|| match &mut *expression.kind {
        // What is remembered is evaluated once for many turns.
        ExprKind::Memo { expression, depends_on, .. } => {
            let inside = Position {
                is_repeated: position.is_repeated && !depends_on.is_empty(),
                varying: depends_on.clone(),
                ..*position
            };
            let bound = expression.bound();
            children(expression, &bound, &inside, supply, visit);
        }
        _ => children(expression, &bound, position, supply, visit),
    });
}

fn children(expression: &mut Expr, bound: &[Slot], position: &Position, supply: &mut Supply, visit: &mut Visit<'_>) {
    let ExprKind::Flwor(flwor) = &mut *expression.kind else {
        return expression
            .children_mut(&mut |child, place| walk_from(child, &position.within(place, bound), supply, visit));
    };
    let mut position = position.clone();
    for clause in &mut flwor.clauses {
        let bound = clause.bound();
        clause.children_mut(&mut |child, place| walk_from(child, &position.within(place, &bound), supply, visit));
        position = position.after(clause);
    }
    walk_from(&mut flwor.body, &position, supply, visit);
}

/// One for each of [`Program::bodies`].
fn starting_positions(program: &Program) -> Vec<Position> {
    let others = program.bodies().count() - program.functions.len();
    let functions = program.functions.iter().zip(repeated_functions(program, others)).map(|(function, is_repeated)| {
        let varying = (0..function.signature.parameters.len()).chain(function.captures.iter().copied()).collect();
        Position { is_repeated, is_repeated_by_calls: is_repeated, varying }
    });
    std::iter::repeat_n(Position::default(), others).chain(functions).collect()
}

/// Which functions can be called from a loop or from themselves.
fn repeated_functions(program: &Program, others: usize) -> Vec<bool> {
    fn find_calls(expression: &Expr, in_loop: bool, calls: &mut Vec<(usize, bool)>) {
        match &*expression.kind {
            ExprKind::Call(Callee::User(index), _) => calls.push((*index, in_loop)),
            ExprKind::FunctionReference(Callee::User(index)) | ExprKind::Closure(index, _) => {
                calls.push((*index, true))
            }
            _ => {}
        }
        with_stack(|| {
            expression.children(&mut |child, place| find_calls(child, in_loop || place != Place::Once, calls))
        });
    }
    let calls_in = |body: &Body| {
        let mut calls = Vec::new();
        find_calls(&body.expression, false, &mut calls);
        calls
    };
    let calls: Vec<_> = program.bodies().map(calls_in).collect();
    // A function runs once for each call if it is reached from the main body through plain calls alone. Peeling
    // off those whose callers are all settled leaves the recursive ones.
    let mut unsettled_callers = vec![0_usize; program.functions.len()];
    calls.iter().flatten().for_each(|&(callee, in_loop)| unsettled_callers[callee] += 1 + usize::from(in_loop));
    let mut is_repeated = vec![true; program.functions.len()];
    let mut settled: Vec<usize> = (0..others).collect();
    while let Some(caller) = settled.pop() {
        for &(callee, _) in &calls[caller] {
            unsettled_callers[callee] -= 1;
            if unsettled_callers[callee] == 0 {
                is_repeated[callee] = false;
                settled.push(others + callee);
            }
        }
    }
    is_repeated
}
