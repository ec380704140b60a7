//! Value joins. Where a loop searches a sequence by a comparison, an index narrows the search first.
//!
//! Guarantee: the comparison itself stays, so the index only has to find a superset of the matches, in their order.
//! Whether the sequence really is the same from turn to turn is seen at run time.

mod idioms;
mod lookup;

use rustc_hash::FxHashSet;

pub use self::idioms::index_idioms;
use self::lookup::Lookup;
use super::climbs::remember_for_top;
use super::documents::DocumentPath;
use super::facts::ProgramFacts;
use super::hoist::{gives_the_same_terms, may_construct_rdf_xml, remember, wrap_in_memo};
use super::sites::{Allocator, Site, walk, walk_clauses};
use crate::error::Span;
use crate::functions::Effects;
use crate::model::Axis;
use crate::model::atomic::Comparison;
use crate::plan::sql::Output;
use crate::plan::{
    Candidates, Clause, Compare, Expr, ExprId, ExprKind, Flwor, For, Gives, Predicate, PredicateKind, Program, Step,
};

const FEW_CONSTANTS: usize = 16;

pub fn use_indexes(program: &mut Program, facts: &ProgramFacts) {
    // The catalogue tells which keys an index can answer, so the rest of that choice is made when the clause runs.
    walk_clauses(program, facts, &mut |clause, _, _| {
        if let Clause::Sql(sql) = clause {
            sql.may_use_index = true;
        }
    });
    let mut answered = FxHashSet::default();
    walk(program, facts, &mut |expression, site, allocator| {
        let is_answered = answered.contains(&expression.id());
        let mut joiner = Joiner { facts, allocator, answered: &mut answered };
        match &mut *expression.kind {
            ExprKind::Flwor(flwor) => joiner.flwor(flwor, site),
            _ if !site.is_in_loop() => {}
            ExprKind::Path(..) => joiner.path(expression, site),
            ExprKind::Filter(source, predicate) => joiner.filter(source, predicate, site),
            ExprKind::Compare(compare) if !is_answered => joiner.membership(compare, site),
            ExprKind::Quantified { every, slot, declared: None, source, condition } => {
                // `every` searches for an item that fails its condition.
                let sought = match (*every, condition.as_standard_call()) {
                    (false, _) => &*condition,
                    (true, Some(("not", [failure]))) => failure,
                    (true, _) => return,
                };
                if let Some(lookup) = lookup::in_condition(facts, site, *slot, sought) {
                    joiner.narrow(source, lookup);
                }
            }
            _ => {}
        }
    });
}

struct Joiner<'j> {
    facts: &'j ProgramFacts,
    allocator: &'j mut Allocator,
    /// The comparisons that already have an index.
    answered: &'j mut FxHashSet<ExprId>,
}

impl Joiner<'_> {
    /// Puts an index between a source and the search of it, if the source can keep its value from search to search.
    fn narrow(&mut self, source: &mut Expr, lookup: Lookup) {
        if !matches!(*source.kind, ExprKind::Candidates(_)) && self.keep(source) {
            self.index(source, lookup);
        }
    }

    fn index(&mut self, source: &mut Expr, lookup: Lookup) {
        let Lookup { slot, key, comparison, is_general, probes, may_spare_errors, answers } = lookup;
        let (state, table_state) = (self.allocator.state(), self.allocator.state());
        self.answered.extend(answers);
        source.wrap(|source| {
            ExprKind::Candidates(Candidates {
                source,
                slot,
                key,
                comparison,
                is_general,
                probes,
                may_spare_errors,
                gives: Gives::Items,
                state,
                table_state,
            })
        });
    }

    /// Has a source remember its value. A path that climbs and then descends remembers it for the node it climbs to.
    fn keep(&mut self, source: &mut Expr) -> bool {
        if let ExprKind::Path(start, steps) = &mut *source.kind {
            let climb = steps.iter().rposition(|step| !step.axis.is_downward()).map_or(0, |last| last + 1);
            let is_root =
                matches!(*start.kind, ExprKind::Root(_)) || start.own_effects().contains(Effects::RETURNS_ROOT);
            if (climb > 0 || is_root) && climb < steps.len() {
                let (slot, span) = (self.allocator.slot(), start.span);
                let mut descent = Expr::new(ExprKind::Path(Expr::local(slot, span), steps[climb..].to_vec()), span);
                if !remember(&mut descent, self.facts, self.allocator) {
                    return false;
                }
                steps.truncate(climb);
                source.wrap(|top| ExprKind::Let(slot, top, descent));
                return true;
            }
        }
        remember(source, self.facts, self.allocator)
    }

    fn filter(&mut self, source: &mut Expr, predicate: &Predicate, site: &Site) {
        if let Some(lookup) = lookup::in_predicate(self.facts, site, predicate) {
            self.narrow(source, lookup);
        }
    }

    /// `$x = $all`, where `$all` is the same on every turn.
    fn membership(&mut self, compare: &mut Compare, site: &Site) {
        let (comparison, is_general) = (compare.comparison, compare.is_general);
        if !is_general || comparison != Comparison::Equal || !compare.statics.default_collation.is_codepoint() {
            return;
        }
        let sides = [&compare.left, &compare.right].map(|side| self.facts.of(side));
        if !sides.iter().all(|side| side.is_repeatable()) {
            return;
        }
        let (all, probe) = match sides.map(|side| side.uses_focus() || side.depends_on(&site.varying)) {
            [true, false] => (&mut compare.right, &compare.left),
            [false, true] => (&mut compare.left, &compare.right),
            [true, true] => return self.membership_after_climb(compare, site),
            [false, false] => return,
        };
        // A range is searched by arithmetic, and a few constants faster than an index.
        let is_few = matches!(&*all.kind, ExprKind::Constant(items) if items.len() < FEW_CONSTANTS);
        if !is_few && !matches!(*all.kind, ExprKind::Range(..)) {
            let lookup = Lookup::by_equality(None, Expr::new(ExprKind::ContextItem, all.span), probe.clone(), true);
            self.narrow(all, lookup);
        }
    }

    /// `@k = //item/@k`, where one side changes only with the node that it climbs to.
    fn membership_after_climb(&mut self, Compare { left, right, .. }: &mut Compare, site: &Site) {
        let mut index = |all: &mut Expr, probe: &Expr| {
            let is_kept = remember_for_top(all, site, self.facts, self.allocator);
            if is_kept {
                let key = Expr::new(ExprKind::ContextItem, all.span);
                self.index(all, Lookup::by_equality(None, key, probe.clone(), true));
            }
            is_kept
        };
        if !index(right, left) {
            index(left, right);
        }
    }

    /// `a/b[key = $v]/c` becomes `(a/b)[key = $v]/c`, so that `a/b` can be indexed.
    fn path(&mut self, path: &mut Expr, site: &Site) {
        self.leave_to_idioms(path, site);
        let span = path.span;
        let ExprKind::Path(start, steps) = &*path.kind else { return };
        let mut joins = steps.iter().enumerate().filter_map(|(at, step)| Some((at, self.join_in(step, site)?)));
        let Some((at, join)) = joins.next() else { return };
        let (mut before, after) = (steps[..=at].to_vec(), steps[at + 1..].to_vec());
        let mut conditions = before[at].predicates.split_off(join);
        let positional =
            conditions.split_off(conditions.iter().take_while(|each| each.kind == PredicateKind::Condition).count());
        let mut items = Expr::new(ExprKind::Path(start.clone(), before), span);
        if self.changes_every_turn(&items, site) {
            return;
        }
        self.filter(&mut items, &conditions[0], site);
        if !matches!(*items.kind, ExprKind::Candidates(_)) {
            return;
        }
        for condition in conditions {
            items.wrap(|items| ExprKind::Filter(items, condition));
        }
        if !positional.is_empty() {
            items.wrap(|items| ExprKind::AmongSiblings(items, positional));
        }
        *path = if after.is_empty() { items } else { Expr::new(ExprKind::Path(items, after), span) };
    }

    /// The first predicate that is a join, if the predicates after it can still be applied once the step is over.
    fn join_in(&self, step: &Step, site: &Site) -> Option<usize> {
        let conditions = step.predicates.iter().take_while(|each| each.kind == PredicateKind::Condition).count();
        let can_be_split = step.axis == Axis::Child || (step.axis.is_downward() && conditions == step.predicates.len());
        let is_join = |predicate| can_be_split && lookup::in_predicate(self.facts, site, predicate).is_some();
        step.predicates[..conditions].iter().position(is_join)
    }

    /// Whether a source is another document on each turn, which is better streamed than indexed.
    fn changes_every_turn(&self, source: &Expr, site: &Site) -> bool {
        !site.is_repeated_by_calls
            && DocumentPath::of(source).is_some()
            && self.facts.of(source).depends_on(&site.varying)
    }

    fn flwor(&mut self, flwor: &mut Flwor, site: &Site) {
        if site.is_in_loop() || flwor.clauses.iter().filter(|clause| clause.is_loop()).count() > 1 {
            condition_as_where(flwor);
        }
        let mut site = site.clone();
        let mut at = 0;
        while at < flwor.clauses.len() {
            if site.is_in_loop() {
                self.keep_rows(&mut flwor.clauses, at, &site);
            }
            let added = if site.is_in_loop() { self.index_loop(&mut flwor.clauses, at, &site) } else { 0 };
            site = flwor.clauses[at..=at + added].iter().fold(site, |site, clause| site.after(clause));
            at += 1 + added;
        }
    }

    /// Gives an index to a `for` that a later `where` joins, and tells how many clauses that has added.
    fn index_loop(&mut self, clauses: &mut Vec<Clause>, at: usize, site: &Site) -> usize {
        let [Clause::For(binding, source), rest @ ..] = &mut clauses[at..] else { return 0 };
        let Some((lookup, gives)) =
            self.join_of(binding, rest, site).filter(|_| !self.changes_every_turn(source, site))
        else {
            return 0;
        };
        let Some(position) = binding.position else {
            self.narrow(source, lookup);
            return 0;
        };
        if !self.keep(source) {
            return 0;
        }
        // `for $x at $i in source` becomes `let $all := source for $i in positions, $x in $all[$i]`.
        let (all, span) = (self.allocator.slot(), source.span);
        let mut positions = Expr::local(all, span);
        self.narrow(&mut positions, lookup);
        if let ExprKind::Candidates(candidates) = &mut *positions.kind {
            candidates.gives = gives;
        }
        let at_position = Predicate::new(Expr::local(position, span), PredicateKind::Invariant);
        let source = std::mem::replace(source, Expr::new(ExprKind::Filter(Expr::local(all, span), at_position), span));
        binding.position = None;
        clauses.splice(at..at, [Clause::Let(all, source), Clause::For(For::plain(position), positions)]);
        2
    }

    /// The comparison by which later clauses join a `for`, on its item or else on its position.
    fn join_of(&self, binding: &For, later: &[Clause], site: &Site) -> Option<(Lookup, Gives)> {
        // The items that the index leaves out do not have their type checked.
        let has_check = binding.declared.is_some();
        if binding.allowing_empty || (has_check && site.is_under_try) {
            return None;
        }
        let on = |slot, companion, gives| Some((lookup::in_clauses(self.facts, site, slot, companion, later)?, gives));
        let on_item = on(binding.slot, binding.position, Gives::Positions);
        let on_position = binding.position.and_then(|slot| on(slot, Some(binding.slot), Gives::PositionsByPosition));
        let (mut lookup, gives) =
            on_item.into_iter().chain(on_position).min_by_key(|(lookup, _)| lookup.comparison != Comparison::Equal)?;
        lookup.may_spare_errors |= has_check;
        Some((lookup, gives))
    }

    /// An SQL or SPARQL clause that is the same on every turn, and that only an XQuery `where` joins, becomes a `for`
    /// over its rows, which are kept as arrays and indexed.
    fn keep_rows(&mut self, clauses: &mut Vec<Clause>, at: usize, site: &Site) {
        let (span, outputs) = match &clauses[at] {
            Clause::Sql(sql) => (sql.plan.span, &sql.plan.outputs[..]),
            Clause::Sparql(sparql) => (sparql.span, &[][..]),
            _ => return,
        };
        let bound = clauses[at].bound();
        let row = Expr::new(ExprKind::SquareArray(bound.iter().map(|&slot| Expr::local(slot, span)).collect()), span);
        let mut rows = Expr::new(ExprKind::Flwor(Flwor::new(vec![clauses[at].clone()], row)), span);
        let known = self.facts.of(&rows);
        let is_sparql = matches!(clauses[at], Clause::Sparql(_));
        if !gives_the_same_terms(&known, &site.varying) || (is_sparql && may_construct_rdf_xml(&known)) {
            return;
        }
        let slot = self.allocator.slot();
        let member = |number: usize| {
            Expr::new(ExprKind::Lookup(Expr::local(slot, span), Some(Expr::constant(number, Span::default()))), span)
        };
        let mut columns: Vec<Clause> =
            (1..).zip(bound).map(|(number, column)| Clause::Let(column, member(number))).collect();
        let Some(lookup) = lookup::in_clauses(self.facts, site, slot, None, columns.iter().chain(&clauses[at + 1..]))
        else {
            return;
        };
        // Each evaluation of the clause would have constructed row elements of its own.
        for (column, output) in columns.iter_mut().zip(outputs) {
            if let (Clause::Let(_, element), Output::Row) = (column, output) {
                element.wrap(ExprKind::FreshCopy);
            }
        }
        wrap_in_memo(&mut rows, known, self.allocator);
        self.narrow(&mut rows, lookup);
        clauses.splice(at..=at, [Clause::For(For::plain(slot), rows)].into_iter().chain(columns));
    }
}

/// `return if (condition) then result else ()` is `where condition return result`, which may be a join.
fn condition_as_where(flwor: &mut Flwor) {
    while let ExprKind::If(condition, then, otherwise) = &mut *flwor.body.kind
        && matches!(&*otherwise.kind, ExprKind::Constant(items) if items.is_empty())
    {
        flwor.clauses.push(Clause::Where(std::mem::take(condition)));
        flwor.body = std::mem::take(then);
    }
}
