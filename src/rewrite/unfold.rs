//! A basic graph pattern becomes a join of unions. Two unions are multiplied out only if pruning keeps that small.

use itertools::{Itertools, chain};
use oxrdf::Variable;
use spargebra::algebra::GraphPattern;
use spargebra::term::{TermPattern, TriplePattern};

use super::algebra::{join, nothing, project_graph, union};
use super::branch::{Branch, Contradiction, Outcome};
use super::condition::{Comparison, Condition};
use super::containment::{containers, minimize};
use super::definitions::{OntologyTerm, identity};
use super::neighbours::Choice;
use super::notation::Notation;
use super::pattern::{Context, Restriction, Rewriter};
use super::render::render;
use super::term::Term;

/// Two unions with more pairs of branches than this are joined as they are.
const MOST_PAIRS: usize = 400;

/// A union of branches, whose outputs are the values of the variables.
struct Factor {
    variables: Vec<Variable>,
    branches: Vec<Branch>,
}

impl Factor {
    fn size(&self) -> usize {
        self.branches.iter().map(Branch::size).sum()
    }

    fn keep(&mut self, mut is_used: impl FnMut(usize) -> bool) {
        let branches = std::mem::take(&mut self.branches).into_iter().enumerate();
        self.branches = branches.filter_map(|(index, branch)| is_used(index).then_some(branch)).collect();
    }
}

/// A branch of the product of two unions, with the numbers of the two that it is made of.
type Pair = ((usize, usize), Branch);

impl Rewriter<'_> {
    pub(super) fn basic_pattern(&mut self, triples: &[TriplePattern], context: &Context) -> GraphPattern {
        self.trace.note(0, |show| format!("pattern {}", triples.iter().map(|triple| show.triple(triple)).join(" . ")));
        let mut waiting = triples.iter().map(|triple| self.factor(triple, context)).collect_vec();
        // The small unions prune the most.
        waiting.sort_by_key(|factor| factor.branches.len());
        let mut factors = Vec::<Factor>::new();
        for mut factor in waiting {
            let mut index = 0;
            while let Some(other) = factors.get_mut(index) {
                index += 1;
                if let Some(merged) = self.merge(other, &mut factor) {
                    factors.remove(index - 1);
                    factor = merged;
                    index = 0;
                }
            }
            if factor.branches.is_empty() {
                self.trace.note(1, |_| "result: no solutions".into());
                return nothing();
            }
            factors.push(factor);
        }
        // A join of sets is a set, and duplicates that are left in would multiply.
        let as_sets = context.counts || factors.len() > 1 && !context.is_test;
        let patterns = factors.into_iter().map(|factor| self.render_factor(factor, as_sets, context));
        patterns.tree_reduce(join).unwrap_or_default()
    }

    fn render_factor(
        &mut self,
        Factor { variables, branches }: Factor,
        as_set: bool,
        context: &Context,
    ) -> GraphPattern {
        self.trace.note(1, |_| format!("result for {}", variables.iter().join(" ")));
        for branch in &branches {
            self.trace.note(2, |show| format!("{}: {}", branch.label(), described(branch, &variables, show)));
        }
        let mut pattern =
            union(branches.iter().map(|branch| render(branch, &variables, &context.given, &mut self.fresh)));
        if let Some(graph) = &context.graph {
            project_graph(&mut pattern, graph);
        }
        let may_repeat = branches.len() > 1 || branches.iter().any(Branch::may_repeat);
        if as_set && may_repeat { self.distinct(pattern, variables, context) } else { pattern }
    }

    /// The branches that derive what one triple pattern asks for.
    fn factor(&mut self, triple: &TriplePattern, context: &Context) -> Factor {
        let terms = [triple.subject.clone(), triple.predicate.clone().into(), triple.object.clone()];
        let variable =
            |term: &TermPattern| if let TermPattern::Variable(name) = term { Some(name.clone()) } else { None };
        let variables = terms.iter().filter_map(variable).unique().collect_vec();
        self.trace.note(1, |show| show.triple(triple));
        let (data, mut branches) = (identity(), Vec::new());
        for definition in self.candidates(triple).unwrap_or_else(|| vec![&data]) {
            self.trace.definition(definition);
            let mut branch = definition.clone();
            match instantiate(&mut branch, &terms).and_then(|()| self.restrict(&mut branch, &variables, context)) {
                Ok(()) => {
                    self.drop_redundant_atoms(&mut branch, 3);
                    branches.push(((branches.len(), 0), branch));
                }
                Err(contradiction) => self.trace.note(3, |show| pruned(definition, &contradiction, show)),
            }
        }
        self.drop_contained(&mut branches);
        Factor { variables, branches: branches.into_iter().map(|(_, branch)| branch).collect() }
    }

    fn restrict(&mut self, branch: &mut Branch, variables: &[Variable], context: &Context) -> Outcome {
        for Restriction { variable, operator, value } in &context.restrictions {
            let Some(index) = variables.iter().position(|other| other == variable) else { continue };
            let condition = Condition::compare(branch.outputs[index].clone(), *operator, value.clone());
            if branch.satisfies(&condition) {
                self.trace.note(3, |show| {
                    format!("dropped the filter {variable} {operator} {}: the rule satisfies it", show.term(value))
                });
            } else {
                branch.conditions.push(condition);
            }
        }
        branch.simplify()?;
        for Choice { variable, values } in &context.neighbours.choices {
            let Some(index) = variables.iter().position(|other| other == variable) else { continue };
            let output = &branch.outputs[index];
            let is_possible = |value: &Term| {
                let mut chosen = branch.clone();
                chosen.conditions.push(Condition::compare(output.clone(), Comparison::Equal, value.clone()));
                chosen.simplify().is_ok()
            };
            if !values.iter().any(is_possible) {
                return Err(Contradiction::NoneOf(output.clone(), values.clone()).into());
            }
        }
        Ok(())
    }

    /// The join of two unions as one, if the one union is no larger. Either way the two lose the branches that add
    /// nothing to their join.
    fn merge(&mut self, left: &mut Factor, right: &mut Factor) -> Option<Factor> {
        let place = |variable| left.variables.iter().position(|other| other == variable);
        let (width, places) = (left.variables.len(), right.variables.iter().map(place).collect_vec());
        if places.iter().all(Option::is_none) || left.branches.len() * right.branches.len() > MOST_PAIRS {
            return None;
        }
        let kept = chain!(0..width, places.iter().positions(Option::is_none).map(|index| width + index)).collect_vec();
        let mark = self.trace.mark();
        let (mut pairs, mut is_slow) = (Vec::<Pair>::new(), false);
        for ((i, a), (j, b)) in left.branches.iter().enumerate().cartesian_product(right.branches.iter().enumerate()) {
            let mut both = a.product(b);
            let mut shared = places.iter().enumerate().filter_map(|(index, place)| Some(((*place)?, width + index)));
            match shared.try_for_each(|(x, y)| both.equate_outputs(x, y)).and_then(|()| both.simplify()) {
                Ok(()) => {
                    is_slow |= both.slow_joins() > a.slow_joins() + b.slow_joins();
                    both.keep_outputs(&kept);
                    pairs.push(((i, j), both));
                }
                Err(contradiction) => self.trace.note(2, |show| pruned(&both, &contradiction, show)),
            }
        }
        self.drop_contained(&mut pairs);
        let before = left.branches.len() + right.branches.len();
        left.keep(|index| pairs.iter().any(|((i, _), _)| *i == index));
        right.keep(|index| pairs.iter().any(|((_, j), _)| *j == index));
        let has_pruned = left.branches.len() + right.branches.len() < before;

        let without_atoms = self.trace.mark();
        let mut merged = None;
        if !is_slow && pairs.len() <= left.branches.len().max(right.branches.len()) {
            let mut branches = pairs.into_iter().map(|(_, branch)| branch).collect_vec();
            branches.iter_mut().for_each(|branch| self.drop_redundant_atoms(branch, 2));
            let variables = chain!(&left.variables, &right.variables).unique().cloned().collect();
            merged = Some(Factor { variables, branches }).filter(|both| both.size() <= left.size() + right.size());
        }
        if merged.is_none() {
            self.trace.forget_since(if has_pruned { without_atoms } else { mark });
        }
        let names = |factor: &Factor| factor.variables.iter().join(" ");
        self.trace.head(mark, || format!("join of {} with {}", names(left), names(right)));
        merged
    }

    fn drop_contained(&mut self, pairs: &mut Vec<Pair>) {
        let found = containers(&pairs.iter().map(|(_, branch)| branch).collect_vec());
        for ((_, branch), container) in pairs.iter().zip(&found) {
            if let Some(container) = container {
                self.trace
                    .note(2, |_| format!("pruned {}: contained in {}", branch.label(), pairs[*container].1.label()));
            }
        }
        let mut found = found.into_iter();
        pairs.retain(|_| found.next().flatten().is_none());
    }

    fn drop_redundant_atoms(&mut self, branch: &mut Branch, depth: usize) {
        let removed = minimize(branch);
        // Conditions may now be repeated. A contradiction among them would leave one unmet, so nothing is lost.
        if !removed.is_empty() {
            let mut simpler = branch.clone();
            if simpler.simplify().is_ok() {
                *branch = simpler;
            }
        }
        for atom in &removed {
            self.trace.note(depth, |show| format!("dropped {}: redundant", show.atom(atom)));
        }
    }
}

impl<'a> Rewriter<'a> {
    /// The definitions for a triple pattern, or nothing if the pattern reads the data.
    pub(super) fn candidates(&mut self, triple: &TriplePattern) -> Option<Vec<&'a Branch>> {
        let name = OntologyTerm::of_pattern(triple);
        if self.is_in_correspondence {
            return Some(self.definitions.named.get(&name?)?.iter().collect());
        }
        let found = self.definitions.for_pattern(triple);
        if let Some(name) = name
            && found.is_empty()
            && !self.definitions.named.contains_key(&name)
        {
            self.undefined.insert(name);
        }
        Some(found)
    }
}

/// Unifies a definition's head with a triple pattern, and leaves the branch an output for each variable of the pattern.
fn instantiate(branch: &mut Branch, terms: &[TermPattern; 3]) -> Outcome {
    let mut kept = Vec::new();
    for (place, term) in terms.iter().enumerate() {
        let output = branch.outputs[place].clone();
        match (term, terms[..place].iter().position(|earlier| earlier == term)) {
            (TermPattern::NamedNode(iri), _) => branch.equate(output, Term::constant(iri.clone()))?,
            (TermPattern::Literal(literal), _) => branch.equate(output, Term::constant(literal.clone()))?,
            (_, Some(earlier)) => branch.equate_outputs(earlier, place)?,
            (_, None) => kept.push(place),
        }
    }
    branch.keep_outputs(&kept);
    Ok(())
}

fn pruned(branch: &Branch, contradiction: &Contradiction, show: Notation<'_>) -> String {
    format!("pruned {}: {}", branch.label(), show.contradiction(contradiction))
}

fn described(branch: &Branch, variables: &[Variable], show: Notation<'_>) -> String {
    let values =
        variables.iter().zip(&branch.outputs).map(|(variable, term)| format!("{variable} = {}", show.term(term)));
    chain!([show.body(branch)], values).filter(|part| !part.is_empty()).join(", ")
}
