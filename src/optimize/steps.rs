//! Gives a memo to each step that may be taken again and again among the same nodes.
//!
//! Guarantee: the conditions in a memo may be tested on any node, once for many steps, and nothing shows but the time.
//! Whether the nodes and the variables really are the same from step to step is seen at run time.

use super::facts::{Facts, ProgramFacts};
use super::simplify::has_only_conditions;
use super::sites::{Allocator, Site, walk};
use crate::functions::Effects;
use crate::model::Axis;
use crate::plan::{ExprKind, Program, Step, StepMemo, split_conditions};

pub fn remember_neighbours(program: &mut Program, facts: &ProgramFacts) {
    walk(program, facts, &mut |expression, site, allocator| {
        let ExprKind::Path(start, steps) = &mut *expression.kind else { return };
        let mut has_climbed =
            matches!(*start.kind, ExprKind::Root(_)) || start.own_effects().contains(Effects::RETURNS_ROOT);
        for step in steps {
            if may_meet_the_same_nodes(step, has_climbed, site) {
                step.memo = Some(memo_for(step, site, facts, allocator).into());
            }
            has_climbed |= !step.axis.is_downward();
        }
    });
}

/// A loop usually steps down from another node on each turn, unless it has climbed first, counts its way along, or cuts
/// a part out by document order.
fn may_meet_the_same_nodes(step: &Step, has_climbed: bool, site: &Site) -> bool {
    let goes_down = matches!(step.axis, Axis::Child | Axis::Descendant);
    step.axis.is_sideways()
        || (goes_down && site.is_in_loop() && (has_climbed || !has_only_conditions(step) || compares_order(step)))
}

fn compares_order(step: &Step) -> bool {
    let mut found = false;
    for predicate in &step.predicates {
        predicate.test.descend(&mut |inner| found |= matches!(*inner.kind, ExprKind::ComparePositions(..)));
    }
    found
}

fn memo_for(step: &Step, site: &Site, facts: &ProgramFacts, allocator: &mut Allocator) -> StepMemo {
    let can_be_shared = |known: &Facts| {
        known.is_repeatable()
            && !known.effects.intersects(Effects::READS_OUTSIDE | Effects::RECURSES)
            && !known.influences.contains(Effects::TRACES)
            && !known.depends_on(&site.varying)
    };
    let conditions = split_conditions(&step.predicates).0.iter();
    let shared: Vec<_> = conditions.map(|condition| facts.of(&condition.test)).take_while(can_be_shared).collect();
    let conditions = shared.len();
    StepMemo {
        conditions,
        depends_on: shared.into_iter().flat_map(|known| known.free).collect(),
        state: allocator.state(),
    }
}
