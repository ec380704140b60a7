//! Stable models: a SAT solver proposes models of the program's completion, and those with unfounded loops are ruled
//! out as they turn up.

use std::cell::Cell;

use batsat::{BasicSolver, Lit, SolverInterface, lbool};
use itertools::Itertools;

use super::propositional::{Atom, Literal, Program};
use crate::error::{Code, Error, Result, error};
use crate::run::Cancellation;

/// A query is answered once for each.
const MOST_MODELS: usize = 4096;
/// The solver asks whether to stop about once for each decision.
const MOST_STEPS: u64 = 20_000_000;

/// The stable models, as far as they differ on the `visible` atoms.
pub fn models(program: &Program, visible: &[Atom], cancellation: &Cancellation) -> Result<Vec<Vec<bool>>> {
    let (mut search, mut models) = (Search::new(program, cancellation), Vec::new());
    while let Some(model) = search.model()? {
        if models.len() == MOST_MODELS {
            let message = format!("the triples that this query reads have more than {MOST_MODELS} stable models");
            return Err(refusal(Error::new(Code::Limit, message)));
        }
        models.push(visible.iter().map(|atom| model[*atom]).collect());
        search.demand_one_of(visible.iter().map(|&atom| Literal { atom, is_positive: !model[atom] }));
    }
    Ok(models)
}

pub enum Agreement {
    /// The value of each atom on which all stable models agree.
    Values(Vec<Option<bool>>),
    /// The atoms of a part of the program that has no stable model.
    NoModel(Vec<Atom>),
}

/// Lists no models: each that is looked for must differ from the first where all so far agreed.
pub fn agreement(program: &Program, cancellation: &Cancellation) -> Result<Agreement> {
    let mut values = vec![Some(false); program.atoms];
    for (part, originals) in program.components() {
        let mut search = Search::new(&part, cancellation);
        let Some(first) = search.model()? else { return Ok(Agreement::NoModel(originals)) };
        let mut agreed = (0..part.atoms).collect_vec();
        while !agreed.is_empty() {
            search.demand_one_of(agreed.iter().map(|&atom| Literal { atom, is_positive: !first[atom] }));
            let Some(other) = search.model()? else { break };
            agreed.retain(|atom| other[*atom] == first[*atom]);
        }
        originals.iter().for_each(|atom| values[*atom] = None);
        agreed.iter().for_each(|atom| values[originals[*atom]] = Some(first[*atom]));
    }
    Ok(Agreement::Values(values))
}

pub fn refusal(error: Error) -> Error {
    error.with_help("`--semantics well-founded` leaves out the triples that negation does not decide")
}

struct Search<'a> {
    program: &'a Program,
    uses: Vec<Vec<(usize, bool)>>,
    cancellation: &'a Cancellation,
    solver: BasicSolver,
    atoms: Vec<Lit>,
    /// For each rule, that its body holds.
    bodies: Vec<Lit>,
}

impl<'a> Search<'a> {
    /// An atom is true if and only if the body of one of its rules is.
    fn new(program: &'a Program, cancellation: &'a Cancellation) -> Self {
        let mut solver = BasicSolver::default();
        let (steps, watched) = (Cell::new(0), cancellation.clone());
        solver.cb_mut().set_stop(move || steps.replace(steps.get() + 1) > MOST_STEPS || watched.check().is_err());
        let mut variables = |count| (0..count).map(|_| Lit::new(solver.new_var_default(), true)).collect_vec();
        let (atoms, bodies) = (variables(program.atoms), variables(program.rules.len()));
        let mut supports = atoms.iter().map(|atom| vec![!*atom]).collect_vec();
        let mut search = Self { program, uses: program.uses(), cancellation, solver, atoms, bodies: bodies.clone() };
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

    fn demand_one_of(&mut self, literals: impl Iterator<Item = Literal>) {
        self.add(literals.map(|literal| self.literal(literal)).collect());
    }

    fn model(&mut self) -> Result<Option<Vec<bool>>> {
        while let Some(candidate) = self.candidate()? {
            let holds = |literal: &Literal| candidate[literal.atom] == literal.is_positive;
            let founded = self.program.derivable(&self.uses, |rule| self.program.rules[rule].1.iter().all(holds));
            if founded == candidate {
                return Ok(Some(candidate));
            }
            self.demand_support(|atom| candidate[atom] && !founded[atom]);
        }
        Ok(None)
    }

    fn candidate(&mut self) -> Result<Option<Vec<bool>>> {
        let outcome = self.solver.solve_limited(&[]);
        self.cancellation.check()?;
        match outcome {
            outcome if outcome == lbool::FALSE => Ok(None),
            outcome if outcome == lbool::TRUE => {
                Ok(Some(self.atoms.iter().map(|atom| self.solver.value_lit(*atom) == lbool::TRUE).collect()))
            }
            _ => {
                Err(refusal(error!(Code::Limit, "the search for stable models was given up after {MOST_STEPS} steps")))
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

    /// That of the reduct by `model`.
    fn least_model(program: &Program, model: &[bool]) -> Vec<bool> {
        let mut least = vec![false; program.atoms];
        for (head, body) in program.rules.iter().cycle().take(program.rules.len() * program.atoms) {
            least[*head] |= body.iter().all(|part| if part.is_positive { least[part.atom] } else { !model[part.atom] });
        }
        least
    }

    /// By the definition: the sets that are the least model of their own reduct.
    fn by_trying_all(program: &Program) -> Vec<Vec<bool>> {
        let is_stable = |model: &Vec<bool>| least_model(program, model) == *model;
        (0..program.atoms).map(|_| [false, true]).multi_cartesian_product().filter(is_stable).collect()
    }

    /// By the alternating fixpoint: what is surely true, and what is possibly true given that, in turn.
    fn by_alternating(program: &Program) -> Vec<Option<bool>> {
        let mut sure = vec![false; program.atoms];
        (0..program.atoms).for_each(|_| sure = least_model(program, &least_model(program, &sure)));
        least_model(program, &sure)
            .into_iter()
            .zip(sure)
            .map(|(possible, sure)| (possible == sure).then_some(sure))
            .collect()
    }

    #[test]
    fn the_search_and_the_well_founded_model_agree_with_the_definition() {
        let cancellation = Cancellation::default();
        for seed in 0..1000 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut program = Program { atoms: 6, rules: Vec::new() };
            for _ in 0..random.usize(4..12) {
                let body =
                    (0..random.usize(0..4)).map(|_| Literal { atom: random.usize(0..6), is_positive: random.bool() });
                let body = body.collect();
                program.rules.push((random.usize(0..6), body));
            }
            let (expected, well_founded) = (by_trying_all(&program), by_alternating(&program));
            let values = program.simplify(&Cancellation::default()).unwrap();
            assert_eq!(values, well_founded, "seed {seed}");
            let found = models(&program, &[0, 1, 2, 3, 4, 5], &cancellation).unwrap().into_iter();
            let found = found
                .map(|model| values.iter().zip(model).map(|(known, chosen)| known.unwrap_or(chosen)).collect_vec());
            assert_eq!(found.sorted().collect_vec(), expected, "seed {seed}");
            match agreement(&program, &cancellation).unwrap() {
                Agreement::NoModel(_) => assert!(expected.is_empty(), "seed {seed}"),
                Agreement::Values(agreed) => (0..6).for_each(|atom| {
                    let common = expected.iter().map(|model| model[atom]).all_equal_value().ok();
                    assert_eq!(values[atom].or(agreed[atom]), common, "seed {seed}");
                }),
            }
        }
    }

    #[test]
    fn a_run_that_was_stopped_does_not_search() {
        let cancellation = Cancellation::default();
        cancellation.stop(error!(Code::Stopped, "stopped"));
        let mut program = Program { atoms: 1, rules: vec![(0, vec![Literal { atom: 0, is_positive: false }])] };
        assert_eq!(program.simplify(&cancellation).unwrap_err().code(), Code::Stopped.as_str());
        assert_eq!(models(&program, &[0], &cancellation).unwrap_err().code(), Code::Stopped.as_str());
    }
}
