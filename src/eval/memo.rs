//! An expression that remembers its last value, with the variables that the value came from.

use super::Evaluator;
use crate::error::Result;
use crate::model::Sequence;
use crate::plan::{Expr, ExprKind, Slot, StateId};

/// The values of the variables, and that of the expression.
#[derive(Clone, Default)]
struct Remembered(Option<(Vec<Sequence>, Sequence)>);

impl Evaluator<'_> {
    pub(super) fn recall(&mut self, expression: &Expr, depends_on: &[Slot], state: StateId) -> Result<Sequence> {
        if let Some(value) = self.remembered(depends_on, state) {
            return Ok(value.clone());
        }
        self.with_state(state, |this, remembered: &mut Remembered| {
            // The threads take the first value from one another, so that they hold one copy of it and one index on it.
            let is_first = remembered.0.is_none();
            let mut value = match is_first.then(|| this.exchange(depends_on, state, None)).flatten() {
                Some(value) => value,
                None => this.evaluate(expression)?,
            };
            if is_first {
                value = this.exchange(depends_on, state, Some(&value)).unwrap_or(value);
            }
            let mut inputs = remembered.0.take().map(|(inputs, _)| inputs).unwrap_or_default();
            inputs.clear();
            inputs.extend(depends_on.iter().map(|slot| this.local(*slot).clone()));
            remembered.0 = Some((inputs, value.clone()));
            Ok(value)
        })
    }

    /// The value that another thread has for the same variables. If there is none, it leaves its own for the others.
    fn exchange(&self, depends_on: &[Slot], state: StateId, own: Option<&Sequence>) -> Option<Sequence> {
        self.with_shared_state(state, |shared: &mut Remembered| match &shared.0 {
            Some((inputs, value)) if self.holds(depends_on, inputs) => Some(value.clone()),
            _ => {
                let inputs = depends_on.iter().map(|slot| self.local(*slot).clone()).collect();
                shared.0 = Some((inputs, own?.clone()));
                None
            }
        })
    }

    /// The value of a memo, if it is still right.
    #[inline]
    pub(super) fn remembered(&self, depends_on: &[Slot], state: StateId) -> Option<&Sequence> {
        let (inputs, value) = self.states[state.0].as_ref()?.downcast_ref::<Remembered>()?.0.as_ref()?;
        self.holds(depends_on, inputs).then_some(value)
    }

    /// Whether it is plain without an evaluation that an expression has this value.
    pub(super) fn is_remembered(&self, expression: &Expr, value: &Sequence) -> bool {
        let known = match &*expression.kind {
            ExprKind::Memo { depends_on, state, .. } => self.remembered(depends_on, *state),
            _ => self.items_in_place(expression),
        };
        known.is_some_and(|known| known.is_same(value))
    }

    #[inline]
    pub(super) fn holds(&self, slots: &[Slot], values: &[Sequence]) -> bool {
        slots.iter().zip(values).all(|(slot, value)| self.local(*slot).is_same(value))
    }
}
