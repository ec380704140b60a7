//! Evaluates an expression to a sequence, to a boolean, or into a sink. `scalar.rs` has a fourth way, for numbers.

use super::conversion::optional_item;
use super::{Evaluator, Sink};
use crate::error::{At, Code, Error, Result, W3C_ERRORS, error};
use crate::functions::{Focus, Raised};
use crate::model::atomic::Comparer;
use crate::model::{Array, Atomic, Collation, Item, QName, Sequence, SequenceBuilder, with_stack};
use crate::plan::{Callee, Catch, Expr, ExprKind, Intrinsic};

impl Evaluator<'_> {
    #[inline]
    pub(super) fn evaluate(&mut self, expression: &Expr) -> Result<Sequence> {
        match &*expression.kind {
            ExprKind::Local(slot) if expression.notes.is_last_use => {
                Ok(std::mem::take(&mut self.stack[self.base + slot]))
            }
            ExprKind::Local(slot) => Ok(self.local(*slot).clone()),
            _ => self.compute(expression),
        }
    }

    /// The commonest constructs are told apart here, so that they do not pay for the stack frame of the others.
    #[inline(never)]
    fn compute(&mut self, expression: &Expr) -> Result<Sequence> {
        use ExprKind as Kind;
        with_stack(|| match &*expression.kind {
            Kind::Constant(value) => Ok(value.clone()),
            Kind::ContextItem => Ok(self.current_focus()?.item.clone().into()),
            Kind::Path(start, steps) => self.path(start, steps),
            Kind::Lookup(items, key) => self.lookup(items, key.as_ref()),
            Kind::Call(Callee::Builtin(function, statics), operands) => self.call_builtin(function, statics, operands),
            Kind::Call(Callee::User(_), _) | Kind::Arithmetic(..) => {
                self.scalar(expression).map(|value| self.take(value))
            }
            Kind::Let(..) | Kind::If(..) | Kind::Switch { .. } | Kind::Typeswitch(..) => {
                self.choose(expression).and_then(|chosen| self.evaluate(chosen))
            }
            _ => self.compute_other(expression),
        })
        .at(expression.span)
    }

    #[inline(never)]
    fn compute_other(&mut self, expression: &Expr) -> Result<Sequence> {
        use ExprKind as Kind;
        match &*expression.kind {
            Kind::Local(_)
            | Kind::Constant(_)
            | Kind::ContextItem
            | Kind::Path(..)
            | Kind::Lookup(..)
            | Kind::Call(Callee::Builtin(..) | Callee::User(_), _)
            | Kind::Arithmetic(..)
            | Kind::Let(..)
            | Kind::If(..)
            | Kind::Switch { .. }
            | Kind::Typeswitch(..) => self.evaluate(expression),
            Kind::Global(index) => self.global(*index),
            Kind::InitialItem => Ok(self.initial_item()?.ok_or_else(no_context_item)?.into()),
            Kind::InitialFocus(inner) => self.refocusing(|this| {
                this.focus = this.initial_item()?.map(|item| Focus { item, position: 1, size: 1 });
                this.evaluate(inner)
            }),
            Kind::Sequence(_) | Kind::Flwor(_) | Kind::Each(..) | Kind::Construct(_) => {
                let mut items = SequenceBuilder::default();
                self.push(expression, &mut items)?;
                Ok(items.finish())
            }
            Kind::And(..) | Kind::Or(..) | Kind::Quantified { .. } => Ok(self.test(expression)?.into()),
            Kind::Try(attempt, catches) => self.try_catch(attempt, catches),
            Kind::Compare(compare) => Ok(self.compare(compare)?.into()),
            Kind::ComparePositions(comparison, left, right) => self.compare_positions(*comparison, left, right),
            Kind::Sign { negative, operand } => self.sign(*negative, operand),
            Kind::Range(first, last) => self.range(first, last),
            Kind::Set(operator, left, right) => self.combine(*operator, left, right),
            Kind::Root(operand) => self.root(operand),
            Kind::Slash(left, right) => self.slash(left, right),
            Kind::Filter(items, predicate) => self.filtered(items, predicate),
            Kind::AmongSiblings(nodes, predicates) => self.among_siblings(nodes, predicates),
            Kind::Beside(beside) => self.beside(beside),
            Kind::Identity(operand) => self.identity(operand),
            Kind::InstanceOf(operand, wanted) => Ok(wanted.matches(&self.evaluate(operand)?).into()),
            Kind::Check(operand, check) => self.evaluate(operand).and_then(|value| self.check(value, check)),
            Kind::Cast(operand, cast) => super::conversion::cast(self.evaluate(operand)?, cast),
            Kind::Castable(operand, cast) => super::conversion::castable(self.evaluate(operand)?, cast),
            Kind::Call(Callee::Cast(target), operands) => operands
                .iter()
                .try_fold(Sequence::EMPTY, |_, operand| super::conversion::cast(self.evaluate(operand)?, target)),
            Kind::DynamicCall(function, arguments) => self.dynamic_call(function, arguments),
            Kind::Partial(function, arguments) => self.partial(function, arguments),
            Kind::FunctionReference(callee) => Ok(self.function_item(callee).into()),
            Kind::Closure(index, captured) => self.closure(*index, captured),
            Kind::Map(entries) => self.map(entries),
            Kind::SquareArray(members) => {
                Ok(members.iter().map(|each| self.evaluate(each)).collect::<Result<Array>>()?.into())
            }
            Kind::CurlyArray(items) => {
                Ok(self.evaluate(items)?.into_iter().map(Sequence::from).collect::<Array>().into())
            }
            Kind::Interpolated(parts) => Ok(self.interpolate(parts)?.into()),
            Kind::Element(element) => Ok(self.build_element(element)?.into()),
            Kind::Document(content, construction) => Ok(self.build_document(content, construction)?.into()),
            Kind::Leaf { kind, name, value } => Ok(self.build_leaf(*kind, name.as_ref(), value)?.into()),
            Kind::Memo { expression, depends_on, state } => self.recall(expression, depends_on, *state),
            Kind::Candidates(candidates) => self.candidates(candidates),
            Kind::FreshCopy(operand) => {
                let original = self.evaluate(operand)?;
                Ok(original.as_single().and_then(Item::as_node).map(|node| node.in_new_tree(self.next_origin())).into())
            }
        }
    }

    /// Evaluates into a sink, building as little as that sink allows.
    pub(super) fn push(&mut self, expression: &Expr, sink: &mut dyn Sink) -> Result<()> {
        let expression = self.choose(expression)?;
        with_stack(|| match &*expression.kind {
            ExprKind::Sequence(items) => items.iter().try_for_each(|item| self.push(item, sink)),
            ExprKind::Flwor(flwor) => self.flwor(flwor, sink),
            ExprKind::Each(source, body) => {
                let items = self.evaluate(source)?;
                if expression.notes.has_independent_turns && self.is_first_long_run(source, &items) {
                    return self.each_in_batches(&items, body, sink);
                }
                self.for_each_focus(items, |this| this.push(body, sink))
            }
            ExprKind::Construct(template) => self.construct(template, sink),
            ExprKind::Element(element) => match sink.receiver()? {
                Some(receiver) => self.write_element(element, receiver),
                None => sink.item(self.build_element(element)?.into()),
            },
            ExprKind::Call(Callee::User(index), arguments) => self.push_call(*index, arguments, sink),
            _ => sink.items(self.evaluate(expression)?),
        })
        .at(expression.span)
    }

    /// The effective boolean value.
    #[inline(always)]
    pub(super) fn test(&mut self, expression: &Expr) -> Result<bool> {
        if let ExprKind::Compare(compare) = &*expression.kind
            && let Some(holds) = self.compare_integers_at_hand(compare)
        {
            return Ok(holds);
        }
        self.test_other(expression)
    }

    #[inline(never)]
    fn test_other(&mut self, expression: &Expr) -> Result<bool> {
        with_stack(|| match &*expression.kind {
            ExprKind::Call(Callee::Builtin(function, _), operands) => match (function.intrinsic, &operands[..]) {
                (Some(Intrinsic::Not), [operand]) => Ok(!self.test(operand)?),
                (Some(Intrinsic::Empty), [operand]) => self.is_empty(operand),
                (Some(Intrinsic::Exists), [operand]) => Ok(!self.is_empty(operand)?),
                _ => self.decide(expression, None).map_or_else(|| self.evaluate(expression)?.effective_boolean(), Ok),
            },
            ExprKind::Path(..) => Ok(!self.is_empty(expression)?),
            ExprKind::And(left, right) => Ok(self.test(left)? && self.test(right)?),
            ExprKind::Or(left, right) => Ok(self.test(left)? || self.test(right)?),
            ExprKind::Compare(compare) => Ok(self.compare(compare)? == Some(true)),
            ExprKind::Quantified { every, slot, declared, source, condition } => {
                for item in self.evaluate(source)? {
                    self.check_running()?;
                    self.bind(*slot, item.into(), declared.as_ref()).at(source.span)?;
                    if self.test(condition)? != *every {
                        return Ok(!every);
                    }
                }
                Ok(*every)
            }
            _ => self.evaluate(expression)?.effective_boolean(),
        })
        .at(expression.span)
    }

    fn is_empty(&mut self, expression: &Expr) -> Result<bool> {
        if let Some(items) = self.items_in_place(expression) {
            return Ok(items.is_empty());
        }
        Ok(!self.has_node_at_hand(expression) && self.evaluate(expression)?.is_empty())
    }

    /// Makes the bindings and choices at the top of an expression, and gives the part that yields its value.
    #[inline(always)]
    pub(super) fn choose<'e>(&mut self, mut expression: &'e Expr) -> Result<&'e Expr> {
        loop {
            expression = match &*expression.kind {
                ExprKind::Let(..) | ExprKind::Switch { .. } | ExprKind::Typeswitch(..) => {
                    self.bind_or_switch(expression)?
                }
                ExprKind::If(condition, then, otherwise) => {
                    if self.test(condition)? {
                        then
                    } else {
                        otherwise
                    }
                }
                _ => return Ok(expression),
            }
        }
    }

    #[inline(never)]
    fn bind_or_switch<'e>(&mut self, expression: &'e Expr) -> Result<&'e Expr> {
        Ok(match &*expression.kind {
            ExprKind::Let(slot, value, body) => {
                let value = self.evaluate(value)?;
                self.set(*slot, value);
                body
            }
            ExprKind::Switch { operand, cases, default, collation } => {
                self.switch(operand, cases, collation)?.unwrap_or(default)
            }
            ExprKind::Typeswitch(slot, operand, cases) => {
                let value = self.evaluate(operand)?;
                let chosen =
                    cases.iter().find(|(types, _)| types.is_empty() || types.iter().any(|each| each.matches(&value)));
                self.set(*slot, value);
                chosen.map_or(operand, |(_, body)| body)
            }
            _ => expression,
        })
    }

    fn switch<'e>(
        &mut self,
        operand: &Expr,
        cases: &'e [(Vec<Expr>, Expr)],
        collation: &Collation,
    ) -> Result<Option<&'e Expr>> {
        let comparer = Comparer { collation, timezone: self.run.timezone };
        let item = optional_item(self.evaluate(operand)?).at(operand.span)?;
        let wanted = item.as_ref().map(Item::typed_value).transpose().at(operand.span)?;
        // Beside a string, a term is its text.
        let text = item
            .filter(|item| matches!(item, Item::Term(_)))
            .map(|term| term.to_text().map(Atomic::string))
            .transpose()?;
        for (values, body) in cases {
            for value in values {
                let is_case = match self.optional_atomic(value)? {
                    Some(value) => wanted.iter().chain(&text).any(|wanted| comparer.same(wanted, &value)),
                    None => wanted.is_none(),
                };
                if is_case {
                    return Ok(Some(body));
                }
            }
        }
        Ok(None)
    }

    fn try_catch(&mut self, attempt: &Expr, catches: &[Catch]) -> Result<Sequence> {
        let error = match self.evaluate(attempt) {
            Err(error) if error.is_catchable() => error,
            outcome => return outcome,
        };
        let raised = error.payload::<Raised>();
        let prefix = if error.namespace() == W3C_ERRORS { "err" } else { "" };
        let name =
            raised.map_or_else(|| QName::new(prefix, error.namespace(), error.code()), |raised| raised.name.clone());
        let applies =
            |catch: &&Catch| catch.tests.iter().any(|test| test.as_ref().is_none_or(|test| test.matches(&name)));
        let Some(catch) = catches.iter().find(applies) else { return Err(error) };
        let excerpt = error.span().and_then(|span| self.run.program.texts.excerpt(span));
        let position = excerpt.as_ref().map(|excerpt| excerpt.position());
        let values: [Sequence; Catch::VARIABLES.len()] = [
            Atomic::QName(name.clone()).into(),
            error.message().into(),
            raised.map(|raised| raised.value.clone()).unwrap_or_default(),
            excerpt.map(|excerpt| excerpt.file).into(),
            position.map(|(line, _)| line).into(),
            position.map(|(_, column)| column).into(),
            Sequence::EMPTY,
        ];
        (catch.first_slot..).zip(values).for_each(|(slot, value)| self.set(slot, value));
        self.evaluate(&catch.body)
    }

    #[inline]
    pub(super) fn current_focus(&self) -> Result<&Focus> {
        self.focus.as_ref().ok_or_else(no_context_item)
    }

    /// Works once with each item as the focus.
    #[inline]
    pub(super) fn for_each_focus(&mut self, items: Sequence, work: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let size = items.len();
        self.for_each_focus_in_slice(items, 0, size, work)
    }

    /// The same for a slice that comes after so many items of a sequence of this size.
    #[inline]
    pub(super) fn for_each_focus_in_slice(
        &mut self,
        slice: Sequence,
        before: usize,
        size: usize,
        mut work: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        self.refocusing(|this| {
            (before + 1..).zip(slice).try_for_each(|(position, item): (usize, Item)| {
                this.check_running()?;
                this.focus = Some(Focus { item, position, size });
                work(this)
            })
        })
    }
}

pub(super) fn no_context_item() -> Error {
    error!(Code::XPDY0002, "there is no context item here").with_help(
        "a bare name is a path here, and a variable is written `$name`; `-i FILE` gives paths a document to start from",
    )
}
