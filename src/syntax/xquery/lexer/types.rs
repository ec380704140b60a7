//! Types, where `*`, `+` and `?` are occurrences and not operators.

use super::operand::TYPE_KEYWORDS;
use super::{DEEPEST_NESTING, Expect, Lexer, too_deep};
use crate::error::Result;
use crate::model::types::Occurrence;
use crate::syntax::xquery::token::{Shape, Token};

impl Lexer<'_, '_> {
    pub(super) fn sequence_type(&mut self) -> Result<()> {
        // A function test goes on with the type of its result.
        for _ in 0..DEEPEST_NESTING {
            self.item_type()?;
            if !(self.previous_is(&[")"]) && self.take_if("as")?) {
                return self.occurrence(&["?", "*", "+"]).map(drop);
            }
        }
        Err(too_deep(self.at))
    }

    pub(super) fn single_type(&mut self) -> Result<()> {
        self.anywhere(self.peek()?)?;
        self.occurrence(&["?"]).map(drop)
    }

    /// A name, or a keyword with all that is in its parentheses.
    pub(super) fn item_type(&mut self) -> Result<()> {
        let (mut depth, mut results) = (0, 0);
        loop {
            let next = self.peek()?;
            let is_keyword = TYPE_KEYWORDS.contains(&next.text) && self.peek_at(next.end())?.text == "(";
            match next.text {
                _ if depth + results > DEEPEST_NESTING => return Err(too_deep(next.start)),
                _ if is_keyword => self.take(next, Expect::Operator),
                "%" => self.annotation(next)?,
                "(" => {
                    depth += 1;
                    self.take(next, Expect::Operator);
                }
                "as" if depth > 0 && self.previous_is(&[")"]) => {
                    results += 1;
                    self.take(next, Expect::Operator);
                }
                _ if depth > 0 && !self.previous_is(&["("]) && self.occurrence(&["?", "*", "+"])? => {}
                _ => {
                    self.anywhere(next)?;
                    depth -= usize::from(next.text == ")" && depth > 0);
                    if depth == 0 || (next.shape == Shape::Symbol && !matches!(next.text, ")" | "," | "*")) {
                        return Ok(());
                    }
                }
            }
        }
    }

    fn occurrence(&mut self, allowed: &[&str]) -> Result<bool> {
        let next = self.peek()?;
        let occurrence = match next.text {
            symbol if !allowed.contains(&symbol) => return Ok(false),
            "?" => Occurrence::Optional,
            "*" => Occurrence::ZeroOrMore,
            _ => Occurrence::OneOrMore,
        };
        self.push(next.start, Token::Occurrence(occurrence), next.end());
        Ok(true)
    }
}
