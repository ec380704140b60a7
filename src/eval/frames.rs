//! Calls of the script's own functions. The arguments are evaluated straight into the callee's frame.

use super::calls::{Callable, address, title};
use super::conversion::convert;
use super::scalar::Scalar;
use super::{Evaluator, Sink};
use crate::error::{At, Code, Error, Result, error};
use crate::model::types::{ItemType, SequenceType};
use crate::model::{AtomicType, Item, Sequence, with_stack};
use crate::plan::{Callee, Expr, ExprKind, UserFunction};

/// Calls in tail position do not count.
const DEEPEST_RECURSION: usize = 100_000;

impl<'a> Evaluator<'a> {
    #[inline(never)]
    pub(super) fn call_user(&mut self, index: usize, operands: &[Expr]) -> Result<Scalar> {
        let function = &self.run.program.functions[index];
        with_stack(|| {
            let base = self.push_arguments(function, operands)?;
            self.enter(function, base, &[], Self::result_of)
        })
    }

    pub(super) fn push_call(&mut self, index: usize, operands: &[Expr], sink: &mut dyn Sink) -> Result<()> {
        let function = &self.run.program.functions[index];
        if !function.signature.result.is_any() && !function.body.expression.notes.has_wanted_type {
            let result = self.call_user(index, operands)?;
            return sink.items(self.take(result));
        }
        let base = self.push_arguments(function, operands)?;
        self.enter(function, base, &[], |this, function, last| {
            // A call in tail position may have led to a function whose result does need converting.
            if function.signature.result.is_any() || function.body.expression.notes.has_wanted_type {
                return this.push(last, sink);
            }
            let result = this.result_of(function, last)?;
            sink.items(this.take(result))
        })
    }

    /// Calls a function with arguments that have been converted, and takes them out of the slice.
    pub(super) fn call_with(
        &mut self,
        function: &'a UserFunction,
        arguments: &mut [Sequence],
        captured: &[Sequence],
    ) -> Result<Sequence> {
        let base = self.stack.len();
        self.stack.extend(arguments.iter_mut().map(std::mem::take));
        let result = self.enter(function, base, captured, Self::result_of)?;
        Ok(self.take(result))
    }

    /// Puts the arguments on top of the stack, and tells where they start.
    #[inline(always)]
    fn push_arguments(&mut self, function: &UserFunction, operands: &[Expr]) -> Result<usize> {
        let base = self.stack.len();
        for (index, (operand, wanted)) in operands.iter().zip(&function.signature.parameters).enumerate() {
            match self.scalar(operand) {
                Ok(Scalar::Integer(integer)) if takes(wanted, AtomicType::Integer) => self.stack.push(integer.into()),
                outcome => self
                    .push_other_argument(function, index, operand, outcome)
                    .inspect_err(|_| self.stack.truncate(base))?,
            }
        }
        Ok(base)
    }

    #[inline(never)]
    fn push_other_argument(
        &mut self,
        function: &UserFunction,
        index: usize,
        operand: &Expr,
        value: Result<Scalar>,
    ) -> Result<()> {
        let mut value = self.take(value?);
        if !operand.notes.has_wanted_type {
            let role = || format!("argument {} of {}", index + 1, title(function.name.as_ref()));
            value = convert(value, &function.signature.parameters[index], &role).at(operand.span)?;
        }
        self.stack.push(value);
        Ok(())
    }

    #[inline(always)]
    fn result_of(&mut self, function: &UserFunction, last: &Expr) -> Result<Scalar> {
        let (value, wanted) = (self.scalar(last)?, &function.signature.result);
        match value {
            _ if wanted.is_any() || function.body.expression.notes.has_wanted_type => Ok(value),
            Scalar::Integer(_) if takes(wanted, AtomicType::Integer) => Ok(value),
            _ => self.convert_result(function, value).at(last.span),
        }
    }

    #[inline(never)]
    fn convert_result(&mut self, function: &UserFunction, value: Scalar) -> Result<Scalar> {
        let role = || format!("the result of {}", title(function.name.as_ref()));
        convert(self.take(value), &function.signature.result, &role).map(|value| self.hold(value))
    }

    /// Enters a function whose arguments lie from `base` on, follows its calls in tail position, and has `finish`
    /// evaluate the last expression.
    #[inline(always)]
    fn enter<T>(
        &mut self,
        function: &'a UserFunction,
        base: usize,
        captured: &[Sequence],
        finish: impl FnOnce(&mut Self, &UserFunction, &Expr) -> Result<T>,
    ) -> Result<T> {
        let outer_base = std::mem::replace(&mut self.base, base);
        self.call_depth += 1;
        // A function has no focus. Most callers have none either, and that is cheaper to see than to save.
        let outer_focus = self.focus.is_some().then(|| self.outer_foci.extend(self.focus.take()));
        let outcome =
            self.reach_last_expression(function, captured).and_then(|(function, last)| finish(self, function, last));
        if outer_focus.is_some() {
            self.focus = self.outer_foci.pop();
        }
        self.call_depth -= 1;
        self.base = outer_base;
        while self.stack.len() > base {
            if let Some(value) = self.stack.pop() {
                value.discard();
            }
        }
        outcome
    }

    #[inline(always)]
    fn reach_last_expression(
        &mut self,
        mut function: &'a UserFunction,
        captured: &[Sequence],
    ) -> Result<(&'a UserFunction, &'a Expr)> {
        if self.call_depth > DEEPEST_RECURSION {
            return Err(too_deep(function));
        }
        self.complete_frame(function, captured);
        loop {
            self.check_running()?;
            let last = self.choose(&function.body.expression)?;
            if !matches!(*last.kind, ExprKind::Call(Callee::User(_), _) | ExprKind::DynamicCall(..)) {
                return Ok((function, last));
            }
            match self.call_in_place(function, last)? {
                Some(next) => function = next,
                None => return Ok((function, last)),
            }
        }
    }

    #[inline(always)]
    fn complete_frame(&mut self, function: &UserFunction, captured: &[Sequence]) {
        while self.stack.len() < self.base + function.body.slots {
            self.stack.push(Sequence::EMPTY);
        }
        function.captures.iter().zip(captured).for_each(|(slot, value)| self.set(*slot, value.clone()));
    }

    /// Puts the frame of a call in tail position in the place of the caller's, if it calls one of the script's
    /// functions, by name or through a variable. Gives that function.
    #[inline(never)]
    fn call_in_place(&mut self, caller: &UserFunction, call: &Expr) -> Result<Option<&'a UserFunction>> {
        let (program, variable);
        program = self.run.program;
        let (index, operands, captured) = match &*call.kind {
            ExprKind::Call(Callee::User(index), operands) => (*index, operands, &[][..]),
            ExprKind::DynamicCall(callee, operands)
                if matches!(*callee.kind, ExprKind::Local(_) | ExprKind::Global(_)) =>
            {
                variable = self.evaluate(callee)?;
                let Some(Item::Function(function)) = variable.as_single() else { return Ok(None) };
                match function.body::<Callable>() {
                    Some(Callable::User { index, captured, program: owner })
                        if *owner == address(program) && function.arity() == operands.len() =>
                    {
                        (*index, operands, &captured[..])
                    }
                    _ => return Ok(None),
                }
            }
            _ => return Ok(None),
        };
        // A callee with another result type would leave a conversion to be done after it.
        let returns_alike = |callee: &&UserFunction| {
            std::ptr::eq(*callee, caller) || callee.signature.result == caller.signature.result
        };
        let Some(callee) = program.functions.get(index).filter(returns_alike) else { return Ok(None) };
        let arguments = self.push_arguments(callee, operands)?;
        self.stack.drain(self.base..arguments);
        self.complete_frame(callee, captured);
        Ok(Some(callee))
    }
}

/// Whether one value of a type needs no conversion.
#[inline(always)]
fn takes(wanted: &SequenceType, kind: AtomicType) -> bool {
    wanted.occurrence.allows(1)
        && match wanted.item {
            ItemType::Any => true,
            ItemType::Atomic(wanted) => kind.derives_from(wanted),
            _ => false,
        }
}

#[cold]
fn too_deep(function: &UserFunction) -> Error {
    let name = title(function.name.as_ref());
    error!(Code::Limit, "recursion in {name} is more than {DEEPEST_RECURSION} calls deep").uncatchable()
}
