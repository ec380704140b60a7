//! Stable models: a SAT solver proposes models of the program's completion, and those with unfounded loops are ruled
//! out as they turn up.

use std::cell::Cell;

use batsat::{BasicSolver, Lit, SolverInterface, lbool};
use itertools::Itertools;

use super::propositional::{Atom, Literal, Program};
use crate::error::{Error, Result, code, error};

/// A query is answered once for each.
const MOST_MODELS: usize = 4096;
/// The solver asks whether to stop about once for each decision.
const MOST_STEPS: u64 = 20_000_000;

/// The stable models, as far as they differ on the `visible` atoms. There is at least one.
pub fn models(program: &Program, visible: &[Atom]) -> Result<Vec<Vec<bool>>> {
    let (mut search, uses) = (Search::new(program), program.uses());
    let mut models = Vec::new();
    while let Some(candidate) = search.candidate()? {
        let holds = |literal: &Literal| candidate[literal.atom] == literal.is_positive;
        let founded = program.derivable(&uses, |rule| program.rules[rule].1.iter().all(holds));
        if founded != candidate {
            search.demand_support(|atom| candidate[atom] && !founded[atom]);
            continue;
        }
        if models.len() == MOST_MODELS {
            return Err(refusal(error!(code::LIMIT, "the rules have more than {MOST_MODELS} stable models")));
        }
        models.push(visible.iter().map(|atom| candidate[*atom]).collect());
        let different = visible.iter().map(|&atom| search.literal(Literal { atom, is_positive: !candidate[atom] }));
        search.add(different.collect());
    }
    if models.is_empty() { Err(refusal(error!(code::RULES, "the rules have no stable model"))) } else { Ok(models) }
}

fn refusal(error: Error) -> Error {
    error.with_help("`--semantics well-founded` leaves out the triples that negation does not decide")
}

struct Search<'a> {
    program: &'a Program,
    solver: BasicSolver,
    atoms: Vec<Lit>,
    /// For each rule, that its body holds.
    bodies: Vec<Lit>,
}

impl<'a> Search<'a> {
    /// An atom is true if and only if the body of one of its rules is.
    fn new(program: &'a Program) -> Self {
        let mut solver = BasicSolver::default();
        let steps = Cell::new(0);
        solver.cb_mut().set_stop(move || steps.replace(steps.get() + 1) > MOST_STEPS);
        let mut variables = |count| (0..count).map(|_| Lit::new(solver.new_var_default(), true)).collect_vec();
        let (atoms, bodies) = (variables(program.atoms), variables(program.rules.len()));
        let mut supports = atoms.iter().map(|atom| vec![!*atom]).collect_vec();
        let mut search = Self { program, solver, atoms, bodies: bodies.clone() };
        for ((head, literals), body) in program.rules.iter().zip(bodies) {
            let literals = literals.iter().map(|literal| search.literal(*literal)).collect_vec();
            literals.iter().for_each(|literal| search.add(vec![!body, *literal]));
            search.add(literals.iter().map(|literal| !*literal).chain([body]).collect());
            search.add(vec![!body, search.atoms[*head]]);
            supports[*head].push(body);
        }
        supports.into_iter().for_each(|clause| search.add(clause));
        search
    }

    fn literal(&self, Literal { atom, is_positive }: Literal) -> Lit {
        if is_positive { self.atoms[atom] } else { !self.atoms[atom] }
    }

    fn add(&mut self, mut clause: Vec<Lit>) {
        self.solver.add_clause_reuse(&mut clause);
    }

    fn candidate(&mut self) -> Result<Option<Vec<bool>>> {
        match self.solver.solve_limited(&[]) {
            outcome if outcome == lbool::FALSE => Ok(None),
            outcome if outcome == lbool::TRUE => {
                Ok(Some(self.atoms.iter().map(|atom| self.solver.value_lit(*atom) == lbool::TRUE).collect()))
            }
            _ => {
                Err(refusal(error!(code::LIMIT, "the search for stable models was given up after {MOST_STEPS} steps")))
            }
        }
    }

    /// No atom of a loop is true unless a rule derives one of them from outside it.
    fn demand_support(&mut self, in_loop: impl Fn(Atom) -> bool) {
        let is_external = |body: &[Literal]| !body.iter().any(|literal| literal.is_positive && in_loop(literal.atom));
        let rules = self.program.rules.iter().zip(&self.bodies);
        let external = rules.filter(|((head, body), _)| in_loop(*head) && is_external(body)).map(|(_, body)| *body);
        let is_supported = Lit::new(self.solver.new_var_default(), true);
        self.add(external.chain([!is_supported]).collect());
        for atom in (0..self.program.atoms).filter(|atom| in_loop(*atom)) {
            self.add(vec![!self.atoms[atom], is_supported]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// By the definition: the sets that are the least model of their own reduct.
    fn by_trying_all(program: &Program) -> Vec<Vec<bool>> {
        let is_stable = |model: &Vec<bool>| {
            let mut least = vec![false; program.atoms];
            for (head, body) in program.rules.iter().cycle().take(program.rules.len() * program.atoms) {
                least[*head] |=
                    body.iter().all(|part| if part.is_positive { least[part.atom] } else { !model[part.atom] });
            }
            least == *model
        };
        (0..program.atoms).map(|_| [false, true]).multi_cartesian_product().filter(is_stable).collect()
    }

    #[test]
    fn the_search_and_the_well_founded_model_agree_with_the_definition() {
        for seed in 0..1000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut program = Program { atoms: 6, rules: Vec::new() };
            for _ in 0..random.usize(4..12) {
                let body =
                    (0..random.usize(0..4)).map(|_| Literal { atom: random.usize(0..6), is_positive: random.bool() });
                let body = body.collect();
                program.rules.push((random.usize(0..6), body));
            }
            let expected = by_trying_all(&program);
            let values = program.simplify();
            let found = models(&program, &[0, 1, 2, 3, 4, 5]).unwrap_or_default().into_iter();
            let found = found
                .map(|model| values.iter().zip(model).map(|(known, chosen)| known.unwrap_or(chosen)).collect_vec());
            assert_eq!(found.sorted().collect_vec(), expected, "seed {seed}");
        }
    }
}
