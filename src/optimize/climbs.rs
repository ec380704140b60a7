//! Expressions that see the loop's node only by climbing from it, as `max(../item/price)` and `sum(//price)` do.
//!
//! The node differs on each turn, but the node that it climbs to seldom does. So the climb is made first, and the rest
//! remembers its value for the top of the climb.
//!
//! Guarantee: the expression would have made the climb in any case, so making it first raises no new error.

use super::facts::ProgramFacts;
use super::hoist::wrap_in_memo;
use super::sites::{Allocator, Site};
use crate::model::{Axis, with_stack};
use crate::plan::{Evaluated, Expr, ExprKind, Slot, Step};

/// Makes an expression `let $top := climb return memo`, if it changes with nothing else. Tells whether it did.
pub fn remember_for_top(expression: &mut Expr, site: &Site, facts: &ProgramFacts, allocator: &mut Allocator) -> bool {
    let Some(climb) = first_climb(expression) else { return false };
    let top = Expr::new(ExprKind::Path(climb.start.clone(), climb.steps.to_vec()), climb.start.span);
    let (of_top, of_whole) = (facts.of(&top), facts.of(expression));
    let is_bound_outside = of_top.free.iter().all(|slot| of_whole.depends_on(&[*slot]));
    if !(is_bound_outside && of_whole.is_repeatable() && (of_top.uses_focus() || of_top.depends_on(&site.varying))) {
        return false;
    }
    let (mut rest, slot) = (expression.clone(), allocator.next_slot());
    climb.replace_in(&mut rest, slot);
    let known = facts.of(&rest);
    if known.uses_focus() || known.depends_on(&site.varying) {
        return false;
    }
    wrap_in_memo(&mut rest, known, allocator);
    *expression = Expr::new(ExprKind::Let(allocator.slot(), top, rest), expression.span);
    true
}

/// The start of a path and its first steps, which lead up from a variable or from the context item.
#[derive(Clone, Copy)]
struct Climb<'e> {
    start: &'e Expr,
    steps: &'e [Step],
}

impl<'e> Climb<'e> {
    /// The climb at the start of a path that then goes down again.
    fn of(path: &'e Expr) -> Option<Self> {
        let ExprKind::Path(start, steps) = &*path.kind else { return None };
        let leads_up = |step: &&Step| {
            matches!(step.axis, Axis::Parent | Axis::Ancestor | Axis::AncestorOrSelf) && step.predicates.is_empty()
        };
        let (up, down) = steps.split_at(steps.iter().take_while(leads_up).count());
        let climbs = match rooted(start) {
            Some((_, node)) => node.is_none_or(is_at_hand),
            None => is_at_hand(start) && !up.is_empty(),
        };
        let descends = matches!(down.first()?.axis, Axis::Child | Axis::Descendant | Axis::DescendantOrSelf);
        (climbs && descends).then_some(Self { start, steps: up })
    }

    fn replace_in(self, expression: &mut Expr, top: Slot) {
        if let ExprKind::Path(start, steps) = &mut *expression.kind
            && are_the_same_start(start, self.start)
            && steps.len() > self.steps.len()
            && Step::are_plain_and_equal(&steps[..self.steps.len()], self.steps)
        {
            steps.drain(..self.steps.len());
            *start = Expr::local(top, start.span);
        } else if !is_closed(expression) {
            expression.children_mut(&mut |child, evaluated| {
                if evaluated != Evaluated::WithOwnFocus {
                    with_stack(|| self.replace_in(child, top));
                }
            });
        }
    }
}

/// A climb that is made whenever the expression is evaluated.
fn first_climb(expression: &Expr) -> Option<Climb<'_>> {
    let mut found = Climb::of(expression);
    expression.children(&mut |child, evaluated| {
        if found.is_none() && evaluated == Evaluated::Once && !is_closed(expression) {
            found = with_stack(|| first_climb(child));
        }
    });
    found
}

/// Whether its operand has a focus of its own, or must keep the variables that it has.
fn is_closed(expression: &Expr) -> bool {
    matches!(*expression.kind, ExprKind::InitialFocus(_) | ExprKind::Memo { .. })
}

fn is_at_hand(node: &Expr) -> bool {
    matches!(*node.kind, ExprKind::Local(_) | ExprKind::ContextItem)
}

/// The ways to ask for a root. They take different operands, and raise different errors.
#[derive(PartialEq, Eq)]
enum Rooting {
    Slash,
    Call,
    Step,
}

/// How an expression asks for a root, and of what, unless that is implied.
fn rooted(expression: &Expr) -> Option<(Rooting, Option<&Expr>)> {
    match (&*expression.kind, expression.as_standard_call()) {
        (ExprKind::Root(node), _) => Some((Rooting::Slash, Some(node))),
        (_, Some(("root", arguments))) => Some((Rooting::Call, arguments.first())),
        (ExprKind::Slash(node, call), _) if matches!(call.as_standard_call(), Some(("root", []))) => {
            Some((Rooting::Step, Some(node)))
        }
        _ => None,
    }
}

fn are_the_same_start(a: &Expr, b: &Expr) -> bool {
    match (&*a.kind, &*b.kind, rooted(a).zip(rooted(b))) {
        (ExprKind::ContextItem, ExprKind::ContextItem, _) => true,
        (ExprKind::Local(a), ExprKind::Local(b), _) => a == b,
        (.., Some(((ours, Some(a)), (theirs, Some(b))))) => ours == theirs && are_the_same_start(a, b),
        (.., Some(((_, None), (_, None)))) => true,
        _ => false,
    }
}
