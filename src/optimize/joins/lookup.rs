//! Finds, in a condition, a comparison between something of each item and something that is the same for them all.
//!
//! Guarantee: an item passes the condition only if its key compares so with one of the probes. Under `try`, moreover, an
//! item that fails that comparison could have raised no error in the condition that the key or a probe does not raise.

use crate::functions::Effects;
use crate::model::atomic::Comparison;
use crate::model::{Sequence, with_stack};
use crate::optimize::facts::ProgramFacts;
use crate::optimize::sites::Site;
use crate::plan::{Clause, Compare, Expr, ExprId, ExprKind, Flwor, For, Predicate, PredicateKind, Slot, Step};

pub struct Lookup {
    /// The variable through which the key sees an item; otherwise the item is its focus.
    pub slot: Option<Slot>,
    pub key: Expr,
    pub comparison: Comparison,
    pub is_general: bool,
    pub probes: Vec<Expr>,
    pub may_spare_errors: bool,
    /// The comparisons in the script that it answers.
    pub answers: Vec<ExprId>,
}

impl Lookup {
    /// For a search that the script does not write as a condition.
    pub fn by_equality(slot: Option<Slot>, key: Expr, probe: Expr, is_general: bool) -> Self {
        Self {
            slot,
            key,
            comparison: Comparison::Equal,
            is_general,
            probes: vec![probe],
            may_spare_errors: false,
            answers: Vec::new(),
        }
    }
}

pub fn in_predicate(facts: &ProgramFacts, site: &Site, predicate: &Predicate) -> Option<Lookup> {
    if predicate.kind != PredicateKind::Condition {
        return None;
    }
    Some(Search::new(facts, site, None).condition(&predicate.test)?.lookup)
}

pub fn in_condition(facts: &ProgramFacts, site: &Site, slot: Slot, condition: &Expr) -> Option<Lookup> {
    Some(Search::new(facts, site, Some(slot)).condition(condition)?.lookup)
}

/// Looks in each `where` that is reached through clauses which treat every tuple on its own. The key sees `slot`, and
/// neither it nor a probe sees `companion`, the other variable of a `for` with `at`.
pub fn in_clauses<'c>(
    facts: &ProgramFacts,
    site: &Site,
    slot: Slot,
    companion: Option<Slot>,
    clauses: impl IntoIterator<Item = &'c Clause>,
) -> Option<Lookup> {
    let mut search = Search::new(facts, site, Some(slot));
    search.bound_later.extend(companion);
    for clause in clauses {
        let passed = match clause {
            Clause::Where(condition) => match search.condition(condition) {
                Some(found) => return Some(found.lookup),
                None => Earlier::Guard(condition),
            },
            Clause::Let(bound, value) => Earlier::Let(*bound, value),
            _ if clause.is_loop() => Earlier::Loop,
            _ => return None,
        };
        search.earlier.push(passed);
        search.bound_later.extend(clause.bound());
    }
    None
}

/// What is evaluated for an item before the comparison is.
#[derive(Clone, Copy)]
enum Earlier<'e> {
    Let(Slot, &'e Expr),
    /// A condition that must hold for the comparison to be reached.
    Guard(&'e Expr),
    Loop,
}

impl Earlier<'_> {
    /// Has it evaluated before an expression, as it is before the comparison.
    fn put_before(self, expression: &mut Expr) {
        let nothing = Expr::constant(Sequence::EMPTY, expression.span);
        match self {
            Self::Let(slot, value) => expression.wrap(|rest| ExprKind::Let(slot, value.clone(), rest)),
            Self::Guard(guard) => expression.wrap(|rest| ExprKind::If(guard.clone(), rest, nothing)),
            Self::Loop => {}
        }
    }
}

struct Found<'e> {
    lookup: Lookup,
    /// The key as the script has it.
    written_key: &'e Expr,
    /// How much is evaluated before the comparison.
    earlier: usize,
}

struct Search<'e> {
    facts: &'e ProgramFacts,
    is_under_try: bool,
    slot: Option<Slot>,
    earlier: Vec<Earlier<'e>>,
    /// The variables that are bound after the item and before the condition.
    bound_later: Vec<Slot>,
}

impl<'e> Search<'e> {
    fn new(facts: &'e ProgramFacts, site: &Site, slot: Option<Slot>) -> Self {
        Self { facts, is_under_try: site.is_under_try, slot, earlier: Vec::new(), bound_later: Vec::new() }
    }

    fn condition(&mut self, condition: &'e Expr) -> Option<Found<'e>> {
        with_stack(|| match &*condition.kind {
            ExprKind::And(left, right) => {
                let in_left = self.condition(left);
                self.earlier.push(Earlier::Guard(left));
                let in_right = self.condition(right);
                self.earlier.pop();
                in_left.into_iter().chain(in_right).min_by_key(|found| found.lookup.comparison != Comparison::Equal)
            }
            ExprKind::Or(left, right) => {
                let (first, second) = (self.condition(left)?, self.condition(right)?);
                self.either(first, second)
            }
            ExprKind::Compare(compare) if compare.statics.default_collation.is_codepoint() => {
                let Compare { comparison, is_general, left, right, .. } = compare;
                self.comparison(left, *comparison, right, *is_general, condition.id())
            }
            ExprKind::ComparePositions(Comparison::Equal, left, right) => {
                let mut found = self.comparison(left, Comparison::Equal, right, false, condition.id())?;
                let Lookup { key, probes, .. } = &mut found.lookup;
                probes.iter_mut().chain([key]).for_each(|node| node.wrap(ExprKind::Identity));
                Some(found)
            }
            // These test several things of each item, and the key then stands for only a part of the test.
            _ if self.is_under_try => None,
            ExprKind::Path(..) => self.in_path(condition),
            ExprKind::Quantified { every: false, slot, declared: None, source, condition: test } => {
                let mut inner = self.nested(Some(*slot)).condition(test)?.lookup;
                let each = Clause::For(For::plain(*slot), source.clone());
                inner.key.wrap(|key| ExprKind::Flwor(Flwor::new(vec![each], key)));
                self.for_whole_item(inner, condition)
            }
            _ => match condition.as_standard_call()? {
                ("exists", [path]) => self.in_path(path),
                _ => None,
            },
        })
    }

    fn nested(&self, slot: Option<Slot>) -> Self {
        Self { facts: self.facts, is_under_try: self.is_under_try, slot, earlier: Vec::new(), bound_later: Vec::new() }
    }

    /// `author[@id = $v]` finds a node only if `author ! @id` equals `$v`.
    fn in_path(&self, path: &'e Expr) -> Option<Found<'e>> {
        let ExprKind::Path(start, steps) = &*path.kind else { return None };
        let predicates = steps.iter().take_while(|step| step.axis.is_downward()).enumerate().flat_map(|(at, step)| {
            step.predicates.iter().enumerate().map(move |(before, predicate)| (at, before, predicate))
        });
        predicates.filter(|(.., predicate)| predicate.kind == PredicateKind::Condition).find_map(
            |(at, before, predicate)| {
                let mut inner = self.nested(None).condition(&predicate.test)?.lookup;
                let mut leading = steps[..=at].to_vec();
                leading[at].predicates.truncate(before);
                inner.key.wrap(|key| ExprKind::Each(Expr::new(ExprKind::Path(start.clone(), leading), path.span), key));
                self.for_whole_item(inner, path)
            },
        )
    }

    /// Takes over the lookup of a search within the item, whose key already gathers those of all that is searched.
    fn for_whole_item(&self, inner: Lookup, written_key: &'e Expr) -> Option<Found<'e>> {
        let [probe] = <[Expr; 1]>::try_from(inner.probes).ok().filter(|[probe]| self.is_probe(probe))?;
        let (key, probe) = self.with_what_comes_earlier(inner.key, probe)?;
        // The search may have stopped before it reached all of the keys, or the probe.
        if (self.facts.of(&key).effects | self.facts.of(&probe).effects)
            .intersects(Effects::RECURSES | Effects::READS_OUTSIDE)
        {
            return None;
        }
        let lookup = Lookup { slot: self.slot, key, probes: vec![probe], may_spare_errors: true, ..inner };
        Some(Found { lookup, written_key, earlier: self.earlier.len() })
    }

    /// One lookup for two alternatives that compare the same key in the same way.
    fn either(&self, mut first: Found<'e>, second: Found<'e>) -> Option<Found<'e>> {
        let (ours, theirs) = (&mut first.lookup, second.lookup);
        let manner = |of: &Lookup| (of.comparison, of.is_general, matches!(*of.key.kind, ExprKind::Identity(_)));
        let are_alike = manner(ours) == manner(&theirs) && are_the_same_path(first.written_key, second.written_key);
        // Under `try` a key includes its guards, and the two keys must be the same in those too.
        let has_own_guards = first.earlier.max(second.earlier) > self.earlier.len();
        if !are_alike || (self.is_under_try && has_own_guards) {
            return None;
        }
        ours.probes.extend(theirs.probes);
        ours.may_spare_errors |= theirs.may_spare_errors;
        ours.answers.extend(theirs.answers);
        Some(first)
    }

    fn comparison(
        &self,
        left: &'e Expr,
        comparison: Comparison,
        right: &'e Expr,
        is_general: bool,
        id: ExprId,
    ) -> Option<Found<'e>> {
        if comparison == Comparison::NotEqual {
            return None;
        }
        let sides = [(left, comparison, right), (right, comparison.mirrored(), left)];
        sides.into_iter().filter(|(.., probe)| self.is_probe(probe)).find_map(|(written_key, comparison, probe)| {
            let (key, probe) = self.with_what_comes_earlier(written_key.clone(), probe.clone())?;
            let may_spare_errors = !self.is_under_try && !self.earlier.is_empty();
            let lookup = Lookup {
                slot: self.slot,
                key,
                comparison,
                is_general,
                probes: vec![probe],
                may_spare_errors,
                answers: vec![id],
            };
            Some(Found { lookup, written_key, earlier: self.earlier.len() })
        })
    }

    /// The key needs the `let`s that it reads. Under `try`, no `let` and no guard may be skipped, since it could raise
    /// an error: each goes into the key or into the probe, whose errors make the index step aside.
    fn with_what_comes_earlier(&self, mut key: Expr, mut probe: Expr) -> Option<(Expr, Expr)> {
        let mut skips_a_guard = false;
        for &earlier in self.earlier.iter().rev() {
            match earlier {
                Earlier::Let(slot, _) if key.free_variables().contains(&slot) => earlier.put_before(&mut key),
                Earlier::Let(..) if !self.is_under_try => {}
                Earlier::Guard(_) | Earlier::Loop if !self.is_under_try => skips_a_guard = true,
                Earlier::Let(_, part) | Earlier::Guard(part) => {
                    earlier.put_before(if self.sees_item(part) { &mut key } else { &mut probe });
                }
                Earlier::Loop => return None,
            }
        }
        let (of_key, of_probe) = (self.facts.of(&key), self.facts.of(&probe));
        let sees_only_item = of_key.free == self.slot.as_slice()
            && of_key.uses_focus() == self.slot.is_none()
            && !of_key.uses_position();
        // A guard may be what keeps a recursive function from a value on which it would never end.
        let may_not_end = skips_a_guard && (of_key.effects | of_probe.effects).contains(Effects::RECURSES);
        (sees_only_item && of_key.is_repeatable() && of_probe.is_repeatable() && !may_not_end).then_some((key, probe))
    }

    /// Whether an expression depends on the item, or on a variable that is bound after the item.
    fn sees_item(&self, expression: &Expr) -> bool {
        let known = self.facts.of(expression);
        self.slot.map_or(known.uses_focus(), |slot| known.depends_on(&[slot])) || known.depends_on(&self.bound_later)
    }

    /// Whether an expression is the same for all items, and yet changes from search to search.
    fn is_probe(&self, probe: &Expr) -> bool {
        let known = self.facts.of(probe);
        (!known.free.is_empty() || known.uses_focus()) && !self.sees_item(probe)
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
