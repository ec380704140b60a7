//! Calls of built-in functions. The few that scripts call most are evaluated here, without a list of arguments.

use std::sync::Arc;

use smallvec::SmallVec;

use super::Evaluator;
use super::conversion::{convert, convert_for_builtin};
use crate::error::{At, Result};
use crate::functions::{Args, Context};
use crate::model::{Atomic, Item, Sequence, StaticContext, Text};
use crate::plan::{BuiltinFunction, Expr, Implied, Intrinsic};

pub(super) type Arguments = SmallVec<[Sequence; 4]>;

/// What a concatenation reserves at first. An IRI seldom needs more.
const USUAL_LENGTH: usize = 64;

impl Evaluator<'_> {
    #[inline(never)]
    pub(super) fn call_builtin(
        &mut self,
        function: &BuiltinFunction,
        statics: &Arc<StaticContext>,
        operands: &[Expr],
    ) -> Result<Sequence> {
        match (function.intrinsic, operands) {
            (Some(Intrinsic::Concat), _) => self.concatenate(function, operands).map(Sequence::from),
            (Some(Intrinsic::Count), [items]) => match self.items_in_place(items) {
                Some(items) => Ok(items.len().into()),
                None => Ok(self.evaluate(items)?.len().into()),
            },
            (_, [only]) if function.implied.is_none() => {
                let arguments = [self.argument(function, 0, only)?];
                self.run_builtin(function, statics, &arguments)
            }
            (_, [first, second]) if function.implied.is_none() => {
                let arguments = [self.argument(function, 0, first)?, self.argument(function, 1, second)?];
                self.run_builtin(function, statics, &arguments)
            }
            _ => {
                let mut arguments = Arguments::new();
                for (index, operand) in operands.iter().enumerate() {
                    arguments.push(self.argument(function, index, operand)?);
                }
                self.run_with_implied(function, statics, arguments)
            }
        }
    }

    #[inline]
    fn argument(&mut self, function: &BuiltinFunction, index: usize, operand: &Expr) -> Result<Sequence> {
        let value = self.evaluate(operand)?;
        debug_assert!(!operand.notes.has_wanted_type || function.signature.parameters[index].matches(&value));
        if operand.notes.has_wanted_type {
            Ok(value)
        } else {
            builtin_argument(function, index, value).at(operand.span)
        }
    }

    /// Adds the argument that the focus stands for, if the function has one.
    pub(super) fn run_with_implied(
        &mut self,
        function: &BuiltinFunction,
        statics: &Arc<StaticContext>,
        mut arguments: Arguments,
    ) -> Result<Sequence> {
        if let Some(implied) = &function.implied {
            let item = &self.current_focus()?.item;
            arguments.push(match implied {
                Implied::ContextString if item.as_str().is_some() => item.clone().into(),
                Implied::ContextString => item.to_text()?.into(),
                Implied::ContextItem(wanted) => {
                    convert(item.clone().into(), wanted, &|| format!("the context item of {}", function.name))?
                }
            });
        }
        self.run_builtin(function, statics, &arguments)
    }

    #[inline]
    fn run_builtin(
        &mut self,
        function: &BuiltinFunction,
        statics: &Arc<StaticContext>,
        arguments: &[Sequence],
    ) -> Result<Sequence> {
        let host = self;
        #[cfg(test)]
        let host = &mut crate::functions::audit::Audited { host, function: &function.name, declared: function.effects };
        (function.run)(&mut Context { host, statics }, Args(arguments))
    }

    /// A long first string that nothing else holds is added to in place, so building a string in a fold is linear.
    fn concatenate(&mut self, function: &BuiltinFunction, operands: &[Expr]) -> Result<Text> {
        let mut text = Text::new();
        for (index, operand) in operands.iter().enumerate() {
            let at_hand = match self.item_at_hand(operand) {
                Some(_) if operand.notes.is_last_use => None,
                Some(item) => item.as_str(),
                None => self.untyped_at_hand(operand, None).map(|value| value.text()),
            };
            if let Some(piece) = at_hand {
                append(&mut text, piece);
                continue;
            }
            match self.argument(function, index, operand)?.into_single() {
                Ok(Item::Atomic(Atomic::String(first, _))) if text.is_empty() => text = first,
                Ok(item) => match item.as_str() {
                    Some(piece) => append(&mut text, piece),
                    None => append(&mut text, &item.to_text()?),
                },
                Err(_empty) => {}
            }
        }
        Ok(text)
    }
}

#[inline]
fn append(text: &mut Text, piece: &str) {
    if text.len() <= Text::INLINE_LIMIT && text.len() + piece.len() > Text::INLINE_LIMIT {
        text.reserve(piece.len().max(USUAL_LENGTH - text.len()));
    }
    text.push_str(piece);
}

#[inline]
pub(super) fn builtin_argument(function: &BuiltinFunction, index: usize, value: Sequence) -> Result<Sequence> {
    let role = || format!("argument {} of {}", index + 1, function.name);
    convert_for_builtin(value, &function.signature.parameters[index], function.takes_text[index], &role)
}
