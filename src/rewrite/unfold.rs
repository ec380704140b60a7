//! A basic graph pattern becomes a join of unions. Two unions are multiplied out only if pruning keeps that small.

use itertools::{Itertools, chain};
use oxrdf::Variable;
use spargebra::algebra::GraphPattern;
use spargebra::term::{TermPattern, TriplePattern};

use super::algebra::{join, nothing, project_graph, union};
use super::branch::{Branch, Contradiction, Outcome, atom_text};
use super::condition::{Comparison, Condition};
use super::containment::{containers, minimize};
use super::neighbours::Choice;
use super::pattern::{Context, Restriction, Rewriter};
use super::render::render;
use super::rules::{Name, identity};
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
        self.trace.note(0, || format!("pattern {}", triples.iter().join(" . ")));
        let mut waiting = triples.iter().map(|triple| self.factor(triple, context)).collect_vec();
        // The small ones prune the most.
        waiting.sort_by_key(|factor| factor.branches.len());
        let mut factors = Vec::<Factor>::new();
        for mut factor in waiting {
            let mut index = 0;
            while let Some(other) = factors.get_mut(index) {
                index += 1;
                if let Some(merged) = self.merge(other, &mut factor) {
                    factors.remove(index - 1);
                    (factor, index) = (merged, 0);
                }
            }
            if factor.branches.is_empty() {
                self.trace.note(1, || "result: no solutions".into());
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
        self.trace.note(1, || format!("result for {}", variables.iter().join(" ")));
        for branch in &branches {
            self.trace.note(2, || format!("{}: {}", branch.label(), described(branch, &variables)));
        }
        let mut pattern =
            union(branches.iter().map(|branch| render(branch, &variables, &context.given, &mut self.fresh)));
        context.graph.iter().for_each(|graph| project_graph(&mut pattern, graph));
        let may_repeat = branches.len() > 1 || branches.iter().any(Branch::may_repeat);
        if as_set && may_repeat { self.distinct(pattern, variables, context) } else { pattern }
    }

    /// The branches that derive what one triple pattern asks for.
    fn factor(&mut self, triple: &TriplePattern, context: &Context) -> Factor {
        let terms = [triple.subject.clone(), triple.predicate.clone().into(), triple.object.clone()];
        let variable =
            |term: &TermPattern| if let TermPattern::Variable(name) = term { Some(name.clone()) } else { None };
        let variables = terms.iter().filter_map(variable).unique().collect_vec();
        self.trace.note(1, || triple.to_string());
        let (data, mut branches) = (identity(), Vec::new());
        for rule in self.candidates(triple).unwrap_or_else(|| vec![&data]) {
            self.trace.rule(rule);
            let mut branch = rule.clone();
            match instantiate(&mut branch, &terms).and_then(|()| self.restrict(&mut branch, &variables, context)) {
                Ok(()) => {
                    self.drop_redundant_atoms(&mut branch, 3);
                    branches.push(((branches.len(), 0), branch));
                }
                Err(contradiction) => self.trace.note(3, || format!("pruned {}: {contradiction}", rule.label())),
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
                self.trace
                    .note(3, || format!("dropped the filter {variable} {operator} {value}: the rule satisfies it"));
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

    /// The join of two unions as one, if that is no larger. Either way they lose the branches that add nothing to it.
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
                Err(contradiction) => self.trace.note(2, || format!("pruned {}: {contradiction}", both.label())),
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
                    .note(2, || format!("pruned {}: contained in {}", branch.label(), pairs[*container].1.label()));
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
        removed.iter().for_each(|atom| self.trace.note(depth, || format!("dropped {}: redundant", atom_text(atom))));
    }
}

impl<'a> Rewriter<'a> {
    /// The rules for a triple pattern, or nothing if it reads the data.
    pub(super) fn candidates(&mut self, triple: &TriplePattern) -> Option<Vec<&'a Branch>> {
        let name = Name::of_pattern(triple);
        if self.is_in_rule {
            return Some(self.rules.named.get(&name?)?.iter().collect());
        }
        let found = self.rules.for_pattern(triple);
        self.unmapped.extend(name.filter(|name| found.is_empty() && !self.rules.named.contains_key(name)));
        Some(found)
    }
}

/// Unifies a rule's head with a triple pattern, and leaves it an output for each variable of that.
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

fn described(branch: &Branch, variables: &[Variable]) -> String {
    let values = variables.iter().zip(&branch.outputs).map(|(variable, term)| format!("{variable} = {term}"));
    chain!([branch.to_string()], values).filter(|part| !part.is_empty()).join(", ")
}
