//! Finds, in a condition, a comparison between something of each item and something that is the same for them all.

use crate::model::atomic::Comparison;
use crate::model::with_stack;
use crate::optimize::facts::Functions;
use crate::plan::{Clause, Compare, Expr, ExprKind, Predicate, PredicateKind, Slot, Step};

pub struct Lookup {
    /// The variable through which the key sees an item; otherwise the item is its focus.
    pub slot: Option<Slot>,
    pub key: Expr,
    pub comparison: Comparison,
    pub is_general: bool,
    pub probe: Expr,
}

pub fn in_predicate(functions: &Functions, predicate: &Predicate) -> Option<Lookup> {
    let search = Search { functions, slot: None, later: Vec::new() };
    (predicate.kind == PredicateKind::Condition).then(|| search.condition(&predicate.test))?
}

pub fn in_condition(functions: &Functions, slot: Slot, condition: &Expr) -> Option<Lookup> {
    Search { functions, slot: Some(slot), later: Vec::new() }.condition(condition)
}

/// Looks in each `where` that is reached through clauses which treat every tuple on its own.
pub fn in_clauses<'c>(
    functions: &Functions,
    slot: Slot,
    clauses: impl IntoIterator<Item = &'c Clause>,
) -> Option<Lookup> {
    let mut search = Search { functions, slot: Some(slot), later: Vec::new() };
    for clause in clauses {
        match clause {
            Clause::Where(condition) => {
                if let Some(lookup) = search.condition(condition) {
                    return Some(lookup);
                }
            }
            Clause::Let(bound, value) => search.later.push((*bound, Some(value))),
            _ if clause.is_loop() => search.later.extend(clause.bound().into_iter().map(|bound| (bound, None))),
            _ => return None,
        }
    }
    None
}

struct Search<'s> {
    functions: &'s Functions,
    slot: Option<Slot>,
    /// The variables that are bound after the item and before the condition, with the value of each `let`.
    later: Vec<(Slot, Option<&'s Expr>)>,
}

impl Search<'_> {
    fn condition(&self, condition: &Expr) -> Option<Lookup> {
        let both = |left, right| [left, right].map(|side| with_stack(|| self.condition(side)));
        match &*condition.kind {
            ExprKind::And(left, right) => {
                both(left, right).into_iter().flatten().min_by_key(|lookup| lookup.comparison != Comparison::Equal)
            }
            ExprKind::Or(left, right) => {
                let [Some(mut first), Some(second)] = both(left, right) else { return None };
                let are_alike = (first.comparison, first.is_general) == (second.comparison, second.is_general);
                first.probe.wrap(|probe| ExprKind::Sequence(vec![probe, second.probe]));
                (are_alike && are_the_same_path(&first.key, &second.key)).then_some(first)
            }
            ExprKind::Compare(compare) if compare.statics.default_collation.is_codepoint() => self.comparison(compare),
            _ => None,
        }
    }

    fn comparison(&self, Compare { comparison, is_general, left, right, .. }: &Compare) -> Option<Lookup> {
        let sides = [(left, *comparison, right), (right, comparison.mirrored(), left)];
        sides
            .into_iter()
            .filter(|(_, comparison, probe)| *comparison != Comparison::NotEqual && self.is_probe(probe))
            .find_map(|(key, comparison, probe)| {
                let key = self.without_lets(key);
                self.is_key(&key).then(|| Lookup {
                    slot: self.slot,
                    key,
                    comparison,
                    is_general: *is_general,
                    probe: probe.clone(),
                })
            })
    }

    /// Puts in the values of the `let`s, but of each only once, so that the key cannot grow beyond the script's size.
    fn without_lets(&self, key: &Expr) -> Expr {
        let mut key = key.clone();
        for (slot, mut value) in self.later.iter().rev().copied() {
            value = value.filter(|value| !self.functions.facts(value).uses_focus);
            key.rewrite(&mut |inner| {
                let is_use = matches!(*inner.kind, ExprKind::Local(used) if used == slot);
                if let Some(value) = value.take_if(|_| is_use) {
                    *inner.kind = (*value.kind).clone();
                }
            });
        }
        key
    }

    fn is_key(&self, key: &Expr) -> bool {
        let facts = self.functions.facts(key);
        facts.is_pure()
            && facts.free == self.slot.as_slice()
            && facts.uses_focus == self.slot.is_none()
            && !facts.uses_position
    }

    fn is_probe(&self, probe: &Expr) -> bool {
        let facts = self.functions.facts(probe);
        let sees_item = self.slot.map_or(facts.uses_focus, |slot| facts.depends_on(&[slot]));
        let varies = !facts.free.is_empty() || facts.uses_focus;
        facts.is_pure() && varies && !sees_item && self.later.iter().all(|(slot, _)| !facts.depends_on(&[*slot]))
    }
}

fn are_the_same_path(a: &Expr, b: &Expr) -> bool {
    match (&*a.kind, &*b.kind) {
        (ExprKind::ContextItem, ExprKind::ContextItem) => true,
        (ExprKind::Local(a), ExprKind::Local(b)) => a == b,
        (ExprKind::Path(a, ours), ExprKind::Path(b, theirs)) => {
            Step::are_plain_and_equal(ours, theirs) && are_the_same_path(a, b)
        }
        _ => false,
    }
}
