//! Value joins. Where a loop searches a sequence by a comparison, an index narrows the search first.
//!
//! The comparison itself stays, so the index only has to find a superset of the matches. Whether the sequence
//! really is the same from turn to turn is seen at run time.

mod lookup;

use self::lookup::Lookup;
use super::documents::DocumentPath;
use super::facts::{Effect, Functions};
use super::hoist::remember;
use super::loops::{Position, Supply, walk};
use crate::error::Span;
use crate::model::Axis;
use crate::model::atomic::Comparison;
use crate::plan::{Candidates, Clause, Compare, Expr, ExprKind, Flwor, For, Predicate, PredicateKind, Program, Step};

pub fn use_indexes(program: &mut Program, functions: &Functions) {
    let mut probes = Vec::new();
    walk(program, &mut |expression, position, supply| {
        let mut joiner = Joiner { functions, supply, probes: &mut probes };
        match &mut *expression.kind {
            ExprKind::Flwor(flwor) => joiner.flwor(flwor, position),
            _ if !position.is_repeated => {}
            ExprKind::Path(..) => joiner.path(expression, position),
            ExprKind::Filter(source, predicate) => joiner.filter(source, predicate),
            ExprKind::Compare(compare) => joiner.membership(compare, position),
            ExprKind::Quantified { every: false, slot, declared: None, source, condition } => {
                lookup::in_condition(functions, *slot, condition)
                    .into_iter()
                    .for_each(|lookup| joiner.narrow(source, lookup));
            }
            _ => {}
        }
    });
}

struct Joiner<'j> {
    functions: &'j Functions,
    supply: &'j mut Supply,
    /// Where the comparisons that already have an index are.
    probes: &'j mut Vec<Span>,
}

impl Joiner<'_> {
    fn narrow(&mut self, source: &mut Expr, Lookup { slot, key, comparison, is_general, probe }: Lookup) {
        if !matches!(*source.kind, ExprKind::Candidates(_)) && self.keep(source) {
            let state = self.supply.state();
            self.probes.push(probe.span);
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
        if let Some(lookup) = lookup::in_predicate(self.functions, predicate) {
            self.narrow(source, lookup);
        }
    }

    /// `$x = $all`, where `$all` is the same on every turn.
    fn membership(&mut self, compare: &mut Compare, position: &Position) {
        if !(compare.is_general
            && compare.comparison == Comparison::Equal
            && compare.statics.default_collation.is_codepoint())
        {
            return;
        }
        let [left, right] = [&compare.left, &compare.right].map(|side| self.functions.facts(side));
        let (all, probe) = match [&left, &right].map(|facts| facts.uses_focus || facts.depends_on(&position.varying)) {
            _ if !(left.is_pure() && right.is_pure()) => return,
            [true, false] => (&mut compare.right, &compare.left),
            [false, true] => (&mut compare.left, &compare.right),
            _ => return,
        };
        if !matches!(*all.kind, ExprKind::Constant(_)) && !self.probes.contains(&all.span) {
            let key = Expr::new(ExprKind::ContextItem, all.span);
            self.narrow(
                all,
                Lookup { slot: None, key, comparison: Comparison::Equal, is_general: true, probe: probe.clone() },
            );
        }
    }

    /// `a/b[key = $v]/c` becomes `(a/b)[key = $v]/c`, so that `a/b` can be indexed.
    fn path(&mut self, path: &mut Expr, position: &Position) {
        let span = path.span;
        let ExprKind::Path(start, steps) = &*path.kind else { return };
        let Some((at, join)) = steps.iter().enumerate().find_map(|(at, step)| Some((at, self.join_in(step)?))) else {
            return;
        };
        let (mut before, after) = (steps[..=at].to_vec(), steps[at + 1..].to_vec());
        let mut conditions = before[at].predicates.split_off(join);
        let positional =
            conditions.split_off(conditions.iter().take_while(|each| each.kind == PredicateKind::Condition).count());
        let mut items = Expr::new(ExprKind::Path(start.clone(), before), span);
        if self.changes_every_turn(&items, position) {
            return;
        }
        self.filter(&mut items, &conditions[0]);
        if !matches!(*items.kind, ExprKind::Candidates(_)) {
            return;
        }
        conditions.into_iter().for_each(|condition| items.wrap(|items| ExprKind::Filter(items, condition)));
        if !positional.is_empty() {
            items.wrap(|items| ExprKind::AmongSiblings(items, positional));
        }
        *path = if after.is_empty() { items } else { Expr::new(ExprKind::Path(items, after), span) };
    }

    /// The first predicate that is a join, if those after it can still be applied once the step is over.
    fn join_in(&self, step: &Step) -> Option<usize> {
        let conditions = step.predicates.iter().take_while(|each| each.kind == PredicateKind::Condition).count();
        let can_be_split = step.axis == Axis::Child || (step.axis.is_downward() && conditions == step.predicates.len());
        let is_join = |predicate| can_be_split && lookup::in_predicate(self.functions, predicate).is_some();
        step.predicates[..conditions].iter().position(is_join)
    }

    /// Whether it is another document on each turn, which is better streamed than indexed.
    fn changes_every_turn(&self, source: &Expr, position: &Position) -> bool {
        !position.is_repeated_by_calls
            && DocumentPath::of(source).is_some()
            && self.functions.facts(source).depends_on(&position.varying)
    }

    fn flwor(&mut self, flwor: &mut Flwor, position: &Position) {
        let mut position = position.clone();
        let mut at = 0;
        while at < flwor.clauses.len() {
            if position.is_repeated {
                self.keep_rows(&mut flwor.clauses, at, &position);
            }
            let Some((clause, rest)) = flwor.clauses[at..].split_first_mut() else { break };
            if let Clause::For(For { slot, position: None, allowing_empty: false, declared: None }, source) = clause
                && position.is_repeated
                && !self.changes_every_turn(source, &position)
                && let Some(lookup) = lookup::in_clauses(self.functions, *slot, &*rest)
            {
                self.narrow(source, lookup);
            }
            (position, at) = (position.after(clause), at + 1);
        }
    }

    /// An SQL or SPARQL clause that is the same on every turn, and that only an XQuery `where` joins, becomes a `for`
    /// over its rows, kept as arrays.
    fn keep_rows(&mut self, clauses: &mut Vec<Clause>, at: usize, position: &Position) {
        let span = match &clauses[at] {
            Clause::Sql(sql) => sql.plan.span,
            Clause::Sparql(sparql) => sparql.span,
            _ => return,
        };
        let (bound, local) = (clauses[at].bound(), |slot| Expr::new(ExprKind::Local(slot), span));
        let row = Expr::new(ExprKind::SquareArray(bound.iter().copied().map(local).collect()), span);
        let mut rows = Expr::new(ExprKind::Flwor(Flwor::new(vec![clauses[at].clone()], row)), span);
        let facts = self.functions.facts(&rows);
        if facts.effect == Effect::Volatile || facts.uses_focus || facts.depends_on(&position.varying) {
            return;
        }
        let slot = self.supply.slot();
        let member = |number: usize| {
            Expr::new(ExprKind::Lookup(local(slot), Some(Expr::constant(number, Span::default()))), span)
        };
        let columns: Vec<Clause> =
            (1..).zip(bound).map(|(number, column)| Clause::Let(column, member(number))).collect();
        if lookup::in_clauses(self.functions, slot, columns.iter().chain(&clauses[at + 1..])).is_some() {
            rows.wrap(|expression| ExprKind::Memo { expression, depends_on: facts.free, state: self.supply.state() });
            let each_row = Clause::For(For { slot, position: None, allowing_empty: false, declared: None }, rows);
            clauses.splice(at..=at, [each_row].into_iter().chain(columns));
        }
    }
}
