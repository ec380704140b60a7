//! The commonest terms: those made of one text that is there already, in a node, a cell or a variable.
//!
//! Each gives the value that evaluating the term's expression would, without making or cloning an item.

use std::borrow::Cow;

use super::values::{TermValue, Terms};
use crate::eval::Evaluator;
use crate::eval::at_hand::Untyped;
use crate::model::{Atomic, Item};
use crate::plan::{Expr, ExprKind, Language, Namespace, Template, TermPlan};

impl Evaluator<'_> {
    /// Nothing if the term has no value, or if it takes more to find it.
    #[inline(always)]
    pub(super) fn term_at_hand(&self, template: &Template, plan: &TermPlan, terms: &mut Terms) -> Option<TermValue> {
        let text = |operand| self.text_at_hand(operand).map(Untyped::text);
        match plan {
            TermPlan::Row(plan) => self.row_term(plan, terms),
            TermPlan::Value(operand) => Some(match self.text_at_hand(operand)? {
                Untyped::Node(node) => terms.tagged(node.string_value(), node.own_language().unwrap_or_default()),
                Untyped::Cell(text) => TermValue::Plain(terms.copy(text)),
            }),
            TermPlan::Iri(operand) => terms.resolved(text(operand)?, &template.statics),
            TermPlan::Prefixed(Namespace::Sound(namespace), local) => terms.in_sound_namespace(namespace, text(local)?),
            TermPlan::Tagged { text: operand, language: Language::Fixed(tag) } => {
                Some(TermValue::Tagged(terms.copy(text(operand)?), terms.copy(tag)))
            }
            TermPlan::Typed { text: operand, datatype } => {
                let kind = template.constant(*datatype)?.datatype?;
                Some(terms.trimmed_literal(text(operand)?, kind, self.checks_forms()))
            }
            _ => None,
        }
    }

    /// In a term, a string is as good as untyped text.
    #[inline(never)]
    pub(super) fn text_at_hand<'v>(&'v self, operand: &'v Expr) -> Option<Untyped<'v>> {
        if let Some(value) = self.untyped_at_hand(operand, None) {
            return Some(value);
        }
        let item = match &*operand.kind {
            ExprKind::Lookup(map, Some(key)) => {
                let (Item::Map(map), Item::Atomic(key)) = (self.item_at_hand(map)?, self.item_at_hand(key)?) else {
                    return None;
                };
                let Cow::Borrowed(value) = map.look_up(key)? else { return None };
                value.as_single()?
            }
            _ => self.item_at_hand(operand)?,
        };
        match item {
            Item::Node(node) => Some(Untyped::Node(node.borrowed())),
            Item::Atomic(Atomic::String(text, _) | Atomic::Untyped(text)) => Some(Untyped::Cell(text)),
            _ => None,
        }
    }
}
