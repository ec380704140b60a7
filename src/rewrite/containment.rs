//! Containment of branches, by the search for a homomorphism.

use std::hash::BuildHasher;
use std::rc::Rc;

use rustc_hash::FxBuildHasher;

use super::branch::Branch;
use super::term::{Term, Triple};
use crate::model::with_stack;

/// The search is exponential at worst. Giving up only leaves something in that could have been pruned.
const MOST_STEPS: usize = 2000;
const MOST_ATOMS: usize = 100;

/// For each branch, another that has all its solutions, if there is one. Those with none make up the same union.
pub fn containers(branches: &[&Branch]) -> Vec<Option<usize>> {
    let signatures: Vec<_> = branches.iter().map(|branch| signature(branch)).collect();
    let mut found = vec![None; branches.len()];
    for (index, branch) in branches.iter().enumerate().rev() {
        let absent = !signatures[index];
        found[index] = (0..branches.len()).find(|&other| {
            signatures[other] & absent == 0
                && other != index
                && found[other].is_none()
                && Search::run(branches[other], branch, None).is_some()
        });
    }
    found
}

/// A bit for each constant that a contained branch would have to hold too.
fn signature(branch: &Branch) -> u128 {
    let constants = branch.atoms.iter().flatten().chain(&branch.outputs).filter_map(Term::value);
    constants.fold(0, |bits, constant| bits | 1 << (FxBuildHasher.hash_one(constant) % 128))
}

/// Removes the atoms that the others imply, and gives them.
pub fn minimize(branch: &mut Branch) -> Vec<Triple> {
    let mut removed = Vec::new();
    if branch.atoms.len() > MOST_ATOMS {
        return removed;
    }
    for index in (0..branch.atoms.len()).rev() {
        let atom = &branch.atoms[index];
        let may_stand_in = |other: &&Triple| atom.iter().zip(*other).all(|(a, b)| a.value().is_none() || a == b);
        if branch.atoms.iter().filter(may_stand_in).count() < 2 {
            continue;
        }
        let Some(images) = Search::run(branch, branch, Some(index)) else { continue };
        let mut smaller = branch.clone();
        smaller.substitute(&|number| images[number].clone());
        removed.extend(branch.atoms.iter().filter(|atom| !smaller.atoms.contains(atom)).cloned());
        for (index, atom) in std::mem::take(&mut smaller.atoms).into_iter().enumerate() {
            if !smaller.atoms.contains(&atom) {
                smaller.atoms.push(atom);
            } else if branch.atoms[index] == atom {
                removed.push(atom);
            }
        }
        *branch = smaller;
        removed.extend(with_stack(|| minimize(branch)));
        break;
    }
    removed
}

struct Search<'a> {
    from: &'a Branch,
    to: &'a Branch,
    /// An atom of `to` that nothing may be mapped to.
    spared: Option<usize>,
    images: Vec<Option<&'a Term>>,
    /// The variables in the order in which they got their images.
    trail: Vec<usize>,
    steps: usize,
}

impl<'a> Search<'a> {
    /// The image of each variable of `from`.
    fn run(from: &'a Branch, to: &'a Branch, spared: Option<usize>) -> Option<Vec<Option<Term>>> {
        let mut search = Self { from, to, spared, images: vec![None; from.variables], trail: Vec::new(), steps: 0 };
        let is_found = search.map_all(&from.outputs, &to.outputs) && search.extend(0);
        is_found.then(|| search.images.into_iter().map(Option::<&Term>::cloned).collect())
    }

    fn map_all(&mut self, terms: &[Term], images: &'a [Term]) -> bool {
        terms.iter().zip(images).all(|(term, image)| match (term, image) {
            (Term::Variable(number), _) => match self.images[*number] {
                Some(known) => known == image,
                None => {
                    self.images[*number] = Some(image);
                    self.trail.push(*number);
                    true
                }
            },
            (Term::Skolem(f, arguments), Term::Skolem(g, others)) => f == g && self.map_all(arguments, others),
            _ => term == image,
        })
    }

    /// Maps the atoms from the `next` on, then the nested patterns, and then tests the conditions.
    fn extend(&mut self, next: usize) -> bool {
        let Self { from, to, spared, .. } = *self;
        self.steps += 1;
        if self.steps > MOST_STEPS {
            false
        } else if let Some(atom) = from.atoms.get(next) {
            let mut candidates = to.atoms.iter().enumerate().filter(|(index, _)| Some(*index) != spared);
            candidates.any(|(_, image)| self.attempt(atom, image, next))
        } else if let Some(nested) = from.nested.get(next - from.atoms.len()) {
            let mut candidates = to.nested.iter().filter(|other| Rc::ptr_eq(&other.view, &nested.view));
            candidates.any(|image| self.attempt(&nested.arguments, &image.arguments, next))
        } else {
            from.conditions.iter().cloned().all(|mut condition| {
                condition.substitute(&|number| self.images[number].cloned());
                to.satisfies(&condition)
            })
        }
    }

    fn attempt(&mut self, terms: &[Term], images: &'a [Term], step: usize) -> bool {
        let mark = self.trail.len();
        if self.map_all(terms, images) && self.extend(step + 1) {
            return true;
        }
        self.trail.drain(mark..).for_each(|number| self.images[number] = None);
        false
    }
}
