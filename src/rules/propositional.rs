//! A normal logic program without variables, and its well-founded model.

use indexmap::IndexMap;
use petgraph::unionfind::UnionFind;

use crate::error::Result;
use crate::run::Cancellation;

pub type Atom = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Literal {
    pub atom: Atom,
    pub is_positive: bool,
}

#[derive(Default)]
pub struct Program {
    pub atoms: usize,
    /// Each head with its body.
    pub rules: Vec<(Atom, Vec<Literal>)>,
}

impl Program {
    pub fn new_atom(&mut self) -> Atom {
        self.atoms += 1;
        self.atoms - 1
    }

    /// Gives the well-founded model, and keeps only the part of the program that it leaves undefined.
    pub fn simplify(&mut self, cancellation: &Cancellation) -> Result<Vec<Option<bool>>> {
        let values = self.well_founded(cancellation)?;
        let is_refuted = |literal: &Literal| values[literal.atom] == Some(!literal.is_positive);
        self.rules.retain(|(head, body)| values[*head].is_none() && !body.iter().any(is_refuted));
        self.rules.iter_mut().for_each(|(_, body)| body.retain(|literal| values[literal.atom].is_none()));
        Ok(values)
    }

    /// The parts that share no atom, each with what its own atoms are in the whole. Atoms without rules are left out.
    pub fn components(&self) -> Vec<(Self, Vec<Atom>)> {
        let mut sets = UnionFind::new(self.atoms);
        for (head, body) in &self.rules {
            body.iter().for_each(|literal| _ = sets.union(*head, literal.atom));
        }
        let (mut parts, mut renamed) = (IndexMap::<_, (Self, Vec<Atom>)>::new(), vec![None; self.atoms]);
        for (head, body) in &self.rules {
            let (part, originals) = parts.entry(sets.find_mut(*head)).or_default();
            let mut rename = |atom: Atom| {
                *renamed[atom].get_or_insert_with(|| {
                    originals.push(atom);
                    part.new_atom()
                })
            };
            let rule = (rename(*head), body.iter().map(|it| Literal { atom: rename(it.atom), ..*it }).collect());
            part.rules.push(rule);
        }
        parts.into_values().collect()
    }

    /// Propagates values for as long as that goes, then makes false what could only rest on itself, and so on.
    fn well_founded(&self, cancellation: &Cancellation) -> Result<Vec<Option<bool>>> {
        let uses = self.uses();
        let mut values = vec![None; self.atoms];
        // For each rule that can still apply, how many of its literals are not yet true.
        let mut missing: Vec<_> = self.rules.iter().map(|(_, body)| Some(body.len())).collect();
        let mut supports = vec![0_usize; self.atoms];
        self.rules.iter().for_each(|(head, _)| supports[*head] += 1);
        let mut pending: Vec<_> =
            self.rules.iter().filter(|(_, body)| body.is_empty()).map(|(head, _)| (*head, true)).collect();
        loop {
            cancellation.check()?;
            while let Some((atom, value)) = pending.pop() {
                if values[atom].replace(value).is_some() {
                    continue;
                }
                for &(rule, is_positive) in &uses[atom] {
                    let (head, Some(count)) = (self.rules[rule].0, missing[rule]) else { continue };
                    if is_positive == value {
                        missing[rule] = Some(count - 1);
                        pending.extend((count == 1).then_some((head, true)));
                    } else {
                        missing[rule] = None;
                        supports[head] -= 1;
                        pending.extend((supports[head] == 0).then_some((head, false)));
                    }
                }
            }
            let possible = self.derivable(&uses, |rule| missing[rule].is_some());
            pending.extend(
                (0..self.atoms).filter(|atom| values[*atom].is_none() && !possible[*atom]).map(|atom| (atom, false)),
            );
            if pending.is_empty() {
                return Ok(values);
            }
        }
    }

    /// For each atom, the rules whose bodies have it, and whether positively.
    pub fn uses(&self) -> Vec<Vec<(usize, bool)>> {
        let mut uses = vec![Vec::new(); self.atoms];
        for (rule, (_, body)) in self.rules.iter().enumerate() {
            body.iter().for_each(|literal| uses[literal.atom].push((rule, literal.is_positive)));
        }
        uses
    }

    /// The least model of some of the rules, with their negative literals left out.
    pub fn derivable(&self, uses: &[Vec<(usize, bool)>], applies: impl Fn(usize) -> bool) -> Vec<bool> {
        let positives = |body: &[Literal]| body.iter().filter(|literal| literal.is_positive).count();
        let mut missing: Vec<_> = self.rules.iter().map(|(_, body)| positives(body)).collect();
        let mut ready: Vec<_> = (0..missing.len()).filter(|rule| missing[*rule] == 0).collect();
        let mut derived = vec![false; self.atoms];
        while let Some(rule) = ready.pop() {
            let head = self.rules[rule].0;
            if applies(rule) && !std::mem::replace(&mut derived[head], true) {
                for &(rule, _) in uses[head].iter().filter(|(_, is_positive)| *is_positive) {
                    missing[rule] -= 1;
                    ready.extend((missing[rule] == 0).then_some(rule));
                }
            }
        }
        derived
    }
}
