//! Value joins. Where a loop searches a sequence by a comparison, an index narrows the search first.
//!
//! The comparison itself stays, so the index only has to find a superset of the matches. Whether the sequence
//! really is the same from turn to turn is seen at run time.

use super::documents::DocumentPath;
use super::facts::{Facts, Functions};
use super::hoist::remember;
use super::loops::{Position, Supply, walk};
use super::simplify::has_only_conditions;
use crate::model::atomic::Comparison;
use crate::model::deep;
use crate::plan::{Candidates, Clause, Expr, ExprKind, Flwor, For, Predicate, PredicateKind, Program, Slot};

pub fn use_indexes(program: &mut Program, functions: &Functions) {
    walk(program, &mut |expression, position, supply| {
        let mut joiner = Joiner { functions, supply };
        match &mut *expression.kind {
            ExprKind::Flwor(flwor) => joiner.flwor(flwor, position),
            _ if !position.is_repeated => {}
            ExprKind::Path(..) => joiner.path(expression, position),
            ExprKind::Filter(source, predicate) => joiner.filter(source, predicate),
            ExprKind::Quantified { every: false, slot, declared: None, source, condition } => {
                if let Some(lookup) = joiner.in_condition(condition, Some(*slot), &[]) {
                    joiner.narrow(source, lookup);
                }
            }
            _ => {}
        }
    });
}

/// A comparison between something of each item and something that is the same for all of them.
struct Lookup {
    slot: Option<Slot>,
    key: Expr,
    comparison: Comparison,
    is_general: bool,
    probe: Expr,
}

struct Joiner<'j> {
    functions: &'j Functions,
    supply: &'j mut Supply,
}

impl Joiner<'_> {
    /// Finds a lookup among the conjuncts of a condition. `later` are variables that are not bound yet.
    fn in_condition(&self, condition: &Expr, slot: Option<Slot>, later: &[(Slot, Option<&Expr>)]) -> Option<Lookup> {
        let compare = match &*condition.kind {
            ExprKind::And(left, right) => {
                let found = [left, right].map(|side| deep(|| self.in_condition(side, slot, later)));
                return found.into_iter().flatten().min_by_key(|lookup| lookup.comparison != Comparison::Equal);
            }
            ExprKind::Compare(compare) if compare.statics.default_collation.is_codepoint() => compare,
            _ => return None,
        };
        let is_key = |facts: Facts| match slot {
            Some(slot) => facts.is_pure() && facts.free == [slot] && !facts.uses_focus,
            None => facts.is_pure() && facts.free.is_empty() && facts.uses_focus && !facts.uses_position,
        };
        let is_probe = |facts: Facts| {
            let sees_item = slot.map_or(facts.uses_focus, |slot| facts.depends_on(&[slot]));
            let varies = !facts.free.is_empty() || facts.uses_focus;
            facts.is_pure() && varies && !sees_item && later.iter().all(|(slot, _)| !facts.depends_on(&[*slot]))
        };
        let sides = [
            (&compare.left, compare.comparison, &compare.right),
            (&compare.right, mirrored(compare.comparison), &compare.left),
        ];
        sides.into_iter().filter(|(_, comparison, _)| *comparison != Comparison::NotEqual).find_map(
            |(key, comparison, probe)| {
                let defined =
                    later.iter().find(|(slot, _)| matches!(*key.kind, ExprKind::Local(used) if used == *slot));
                let key = defined.and_then(|(_, value)| *value).unwrap_or(key);
                (is_key(self.functions.facts(key)) && is_probe(self.functions.facts(probe))).then(|| Lookup {
                    slot,
                    key: key.clone(),
                    comparison,
                    is_general: compare.is_general,
                    probe: probe.clone(),
                })
            },
        )
    }

    fn in_predicate(&self, predicate: &Predicate) -> Option<Lookup> {
        (predicate.kind == PredicateKind::Condition).then(|| self.in_condition(&predicate.test, None, &[]))?
    }

    fn narrow(&mut self, source: &mut Expr, Lookup { slot, key, comparison, is_general, probe }: Lookup) {
        if !matches!(*source.kind, ExprKind::Candidates(_)) && self.keep(source) {
            let state = self.supply.state();
            source.wrap(|source| {
                ExprKind::Candidates(Candidates { source, slot, key, comparison, is_general, probe, state })
            });
        }
    }

    /// Has a source remember its value. A path that climbs and then descends remembers it for the node it climbs to.
    fn keep(&mut self, source: &mut Expr) -> bool {
        if let ExprKind::Path(start, steps) = &mut *source.kind {
            let climb = steps.iter().rposition(|step| !step.axis.is_downward()).map_or(0, |last| last + 1);
            let is_root =
                matches!(*start.kind, ExprKind::Root(_)) || matches!(start.as_standard_call(), Some(("root", _)));
            if (climb > 0 || is_root) && climb < steps.len() {
                let (slot, span) = (self.supply.slot(), start.span);
                let mut descent =
                    Expr::new(ExprKind::Path(Expr::new(ExprKind::Local(slot), span), steps[climb..].to_vec()), span);
                if !remember(&mut descent, self.functions, self.supply) {
                    return false;
                }
                steps.truncate(climb);
                source.wrap(|top| ExprKind::Let(slot, top, descent));
                return true;
            }
        }
        remember(source, self.functions, self.supply)
    }

    fn filter(&mut self, source: &mut Expr, predicate: &Predicate) {
        if let Some(lookup) = self.in_predicate(predicate) {
            self.narrow(source, lookup);
        }
    }

    /// `a/b[key = $v]/c` becomes `(a/b)[key = $v]/c`, so that `a/b` can be indexed.
    fn path(&mut self, path: &mut Expr, position: &Position) {
        let span = path.span;
        let ExprKind::Path(start, steps) = &*path.kind else { return };
        let is_join = |predicate: &Predicate| self.in_predicate(predicate).is_some();
        let Some(at) = steps.iter().position(|step| {
            step.axis.is_downward() && has_only_conditions(step) && step.predicates.iter().any(is_join)
        }) else {
            return;
        };
        let (mut before, after) = (steps[..=at].to_vec(), steps[at + 1..].to_vec());
        let Some(first) = before[at].predicates.iter().position(is_join) else { return };
        let predicates = before[at].predicates.split_off(first);
        let mut items = Expr::new(ExprKind::Path(start.clone(), before), span);
        if self.changes_every_turn(&items, position) {
            return;
        }
        self.filter(&mut items, &predicates[0]);
        if matches!(*items.kind, ExprKind::Candidates(_)) {
            let filtered = predicates
                .into_iter()
                .fold(items, |items, predicate| Expr::new(ExprKind::Filter(items, predicate), span));
            *path = if after.is_empty() { filtered } else { Expr::new(ExprKind::Path(filtered, after), span) };
        }
    }

    /// Whether it is another document on each turn, which is better streamed than indexed.
    fn changes_every_turn(&self, source: &Expr, position: &Position) -> bool {
        !position.is_repeated_by_calls
            && DocumentPath::of(source).is_some()
            && self.functions.facts(source).depends_on(&position.varying)
    }

    fn flwor(&mut self, flwor: &mut Flwor, position: &Position) {
        let mut position = position.clone();
        let mut clauses = &mut flwor.clauses[..];
        while let [clause, rest @ ..] = clauses {
            if let Clause::For(For { slot, position: None, allowing_empty: false, declared: None }, source) = clause
                && position.is_repeated
                && !self.changes_every_turn(source, &position)
                && let Some(lookup) = self.in_later_clauses(*slot, rest)
            {
                self.narrow(source, lookup);
            }
            position = position.after(clause);
            clauses = rest;
        }
    }

    /// Finds a `where` that is reached through clauses which treat each tuple on its own.
    fn in_later_clauses(&self, slot: Slot, clauses: &[Clause]) -> Option<Lookup> {
        let mut later = Vec::new();
        for clause in clauses {
            match clause {
                Clause::Where(condition) => {
                    if let Some(lookup) = self.in_condition(condition, Some(slot), &later) {
                        return Some(lookup);
                    }
                }
                Clause::Let(bound, value) => later.push((*bound, Some(value))),
                _ if clause.is_loop() => later.extend(clause.bound().into_iter().map(|bound| (bound, None))),
                _ => return None,
            }
        }
        None
    }
}

fn mirrored(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Less => Comparison::Greater,
        Comparison::LessOrEqual => Comparison::GreaterOrEqual,
        Comparison::Greater => Comparison::Less,
        Comparison::GreaterOrEqual => Comparison::LessOrEqual,
        symmetric => symmetric,
    }
}
