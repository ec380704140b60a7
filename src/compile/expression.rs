//! Operators, paths and the conditional expressions.

use super::Compiler;
use crate::error::{Code, Result, Span, W3C_ERRORS, error};
use crate::model::types::NodeTest;
use crate::model::{Axis, NodeKind, QName, Sequence, with_stack};
use crate::plan::{Catch, Check, CheckMode, Compare, Expr, ExprKind, Predicate, PredicateKind, Step};
use crate::syntax::xquery::ast::{self, ExprKind as Written, Operator};

/// The optimiser's time grows with the square of this.
const DEEPEST_EXPRESSION: usize = 5000;

impl Compiler {
    pub(super) fn expression(&mut self, written: &ast::Expr) -> Result<Expr> {
        if self.depth == DEEPEST_EXPRESSION {
            return Err(
                error!(Code::Limit, "expressions are nested more than {DEEPEST_EXPRESSION} deep").at(written.span)
            );
        }
        self.depth += 1;
        let compiled = with_stack(|| self.dispatch(written));
        self.depth -= 1;
        compiled
    }

    pub(super) fn expressions<'a>(&mut self, written: impl IntoIterator<Item = &'a ast::Expr>) -> Result<Vec<Expr>> {
        written.into_iter().map(|each| self.expression(each)).collect()
    }

    fn dispatch(&mut self, written: &ast::Expr) -> Result<Expr> {
        let span = written.span;
        let kind = match &*written.kind {
            Written::Literal(value) => ExprKind::Constant(value.clone().into()),
            Written::Variable(name) => return self.variable(&self.plain_name(name)?, span),
            Written::ContextItem => return Ok(self.context_item(span)),
            Written::Sequence(items) => match &items[..] {
                [] => ExprKind::Constant(Sequence::EMPTY),
                [only] => return self.expression(only),
                _ => ExprKind::Sequence(self.expressions(items)?),
            },
            Written::Binary(operator, left, right) => self.binary(*operator, left, right, span)?,
            Written::Sign { negative, operand } => {
                ExprKind::Sign { negative: *negative, operand: self.expression(operand)? }
            }
            Written::If(test, then, otherwise) => {
                ExprKind::If(self.expression(test)?, self.expression(then)?, self.expression(otherwise)?)
            }
            Written::Flwor(clauses, body) => return self.flwor(clauses, body, span),
            Written::Quantified { every, bindings, condition } => {
                return self.scoped(|compiler| compiler.quantified(*every, bindings, condition, span));
            }
            Written::Switch { operand, cases, default } => self.switch(operand, cases, default)?,
            Written::Typeswitch(operand, cases) => self.typeswitch(operand, cases)?,
            Written::Try(attempt, catches) => self.try_catch(attempt, catches)?,
            Written::InstanceOf(operand, wanted) => {
                ExprKind::InstanceOf(self.expression(operand)?, self.sequence_type(wanted)?)
            }
            Written::Treat(operand, wanted) => {
                let check =
                    Check { wanted: self.sequence_type(wanted)?, mode: CheckMode::Treat, role: "the value".into() };
                ExprKind::Check(self.expression(operand)?, check)
            }
            Written::Castable(operand, target) => ExprKind::Castable(self.expression(operand)?, self.cast(target)?),
            Written::Cast(operand, target) => ExprKind::Cast(self.expression(operand)?, self.cast(target)?),
            Written::Validate => return Err(error!(Code::XQST0075, "schema validation is not supported").at(span)),
            Written::Extension(pragmas, fallback) => {
                pragmas.iter().try_for_each(|pragma| self.plain_name(pragma).map(drop))?;
                let missing =
                    || error!(Code::XQST0079, "no pragma is known, so the braces need an expression").at(span);
                return self.expression(fallback.as_ref().ok_or_else(missing)?);
            }
            Written::Root => ExprKind::Root(self.context_item(span)),
            Written::Step { axis, test, predicates } => {
                ExprKind::Path(self.context_item(span), vec![self.step(*axis, test, predicates, span)?])
            }
            Written::Filter(items, test) => ExprKind::Filter(self.expression(items)?, self.predicate(test)?),
            Written::Lookup(items, key) => ExprKind::Lookup(self.expression(items)?, self.expressions(key)?.pop()),
            Written::Call(name, arguments) => self.call(name, arguments, span)?,
            Written::DynamicCall(function, arguments) => {
                let function = self.expression(function)?;
                self.dynamic_call(function, arguments)?
            }
            Written::FunctionReference(name, arity) => self.function_reference(name, arity, span)?,
            Written::InlineFunction(annotations, function) => self.inline_function(annotations, function, span)?,
            Written::Map(entries) => {
                let entry = |(key, value): &(_, _)| Ok((self.expression(key)?, self.expression(value)?));
                ExprKind::Map(entries.iter().map(entry).collect::<Result<_>>()?)
            }
            Written::SquareArray(members) => ExprKind::SquareArray(self.expressions(members)?),
            Written::CurlyArray(items) => ExprKind::CurlyArray(self.expression(items)?),
            Written::Interpolated(parts) => return self.interpolated(parts, span),
            Written::DirectElement(element) => self.direct_element(element)?,
            Written::Document(content) => ExprKind::Document(self.expression(content)?, self.construction()),
            Written::Element(name, content) => self.computed_element(name, content)?,
            Written::Attribute(name, value) => self.leaf(NodeKind::Attribute, Some(name), value)?,
            Written::Namespace(prefix, uri) => self.leaf(NodeKind::Namespace, Some(prefix), uri)?,
            Written::Text(value) => self.leaf(NodeKind::Text, None, value)?,
            Written::Comment(value) => self.leaf(NodeKind::Comment, None, value)?,
            Written::ProcessingInstruction(name, value) => {
                self.leaf(NodeKind::ProcessingInstruction, Some(name), value)?
            }
            Written::Construct(statements) => ExprKind::Construct(self.template(statements)?),
        };
        Ok(Expr::new(kind, span))
    }

    fn binary(&mut self, operator: Operator, left: &ast::Expr, right: &ast::Expr, span: Span) -> Result<ExprKind> {
        let mut left = self.expression(left)?;
        if let (Operator::Path, Written::Step { axis, test, predicates }) = (operator, &*right.kind) {
            let step = self.step(*axis, test, predicates, right.span)?;
            return Ok(match &mut *left.kind {
                ExprKind::Path(start, steps) => {
                    steps.push(step);
                    ExprKind::Path(std::mem::take(start), std::mem::take(steps))
                }
                _ => ExprKind::Path(left, vec![step]),
            });
        }
        let is_focused = matches!(operator, Operator::Path | Operator::Map);
        let right = if is_focused { self.focused(right)? } else { self.expression(right)? };
        Ok(match operator {
            Operator::Or => ExprKind::Or(left, right),
            Operator::And => ExprKind::And(left, right),
            Operator::General(comparison) | Operator::Value(comparison) => {
                let is_general = matches!(operator, Operator::General(_));
                ExprKind::Compare(Compare { comparison, is_general, left, right, statics: self.statics() })
            }
            Operator::Position(comparison) => ExprKind::ComparePositions(comparison, left, right),
            Operator::Concatenate => self.concatenation(left, right, span)?,
            Operator::Range => ExprKind::Range(left, right),
            Operator::Arithmetic(operation) => ExprKind::Arithmetic(operation, left, right),
            Operator::Set(operation) => ExprKind::Set(operation, left, right),
            Operator::Map => ExprKind::Each(left, right),
            Operator::Path => ExprKind::Slash(left, right),
        })
    }

    fn step(&mut self, axis: Option<Axis>, test: &ast::NodeTest, predicates: &[ast::Expr], span: Span) -> Result<Step> {
        let test = match test {
            ast::NodeTest::Kind(test) => self.kind_test(test)?,
            ast::NodeTest::Name(test) => {
                let kind = if axis == Some(Axis::Attribute) { NodeKind::Attribute } else { NodeKind::Element };
                let name = self.name_test(test, kind == NodeKind::Element)?;
                name.map_or(NodeTest::Kind(kind), |name| NodeTest::Named(kind, name))
            }
        };
        let axis = match (axis, test.kind()) {
            (Some(axis), _) => axis,
            (None, Some(NodeKind::Attribute)) => Axis::Attribute,
            (None, Some(NodeKind::Namespace)) => {
                return Err(error!(Code::XQST0134, "XQuery has no namespace axis").at(span));
            }
            (None, _) => Axis::Child,
        };
        Ok(Step::new(axis, test, predicates.iter().map(|each| self.predicate(each)).collect::<Result<_>>()?))
    }

    fn predicate(&mut self, test: &ast::Expr) -> Result<Predicate> {
        Ok(Predicate::new(self.focused(test)?, PredicateKind::Unknown))
    }

    fn quantified(
        &mut self,
        every: bool,
        bindings: &[(ast::Binding, ast::Expr)],
        condition: &ast::Expr,
        span: Span,
    ) -> Result<Expr> {
        let mut ranges = Vec::new();
        for (variable, source) in bindings {
            let source = self.expression(source)?;
            ranges.push((self.declare(&variable.name)?, self.optional_type(variable.declared.as_ref())?, source));
        }
        Ok(ranges.into_iter().rfold(self.expression(condition)?, |condition, (slot, declared, source)| {
            Expr::new(ExprKind::Quantified { every, slot, declared, source, condition }, span)
        }))
    }

    fn switch(
        &mut self,
        operand: &ast::Expr,
        cases: &[(Vec<ast::Expr>, ast::Expr)],
        default: &ast::Expr,
    ) -> Result<ExprKind> {
        let operand = self.expression(operand)?;
        let case = |(values, body): &(Vec<_>, _)| Ok((self.expressions(values)?, self.expression(body)?));
        let cases = cases.iter().map(case).collect::<Result<_>>()?;
        Ok(ExprKind::Switch { operand, cases, default: self.expression(default)?, collation: self.collation(None)? })
    }

    fn typeswitch(&mut self, operand: &ast::Expr, cases: &[ast::TypeCase]) -> Result<ExprKind> {
        let operand = self.expression(operand)?;
        let slot = self.frame().new_slot();
        let case = |case: &ast::TypeCase| {
            self.scoped(|compiler| {
                if let Some(variable) = &case.variable {
                    let name = compiler.plain_name(variable)?;
                    compiler.frame().scope.push((name, slot));
                }
                let types = case.types.iter().map(|each| compiler.sequence_type(each)).collect::<Result<_>>()?;
                Ok((types, compiler.expression(&case.body)?))
            })
        };
        Ok(ExprKind::Typeswitch(slot, operand, cases.iter().map(case).collect::<Result<_>>()?))
    }

    fn try_catch(&mut self, attempt: &ast::Expr, catches: &[(Vec<ast::NameTest>, ast::Expr)]) -> Result<ExprKind> {
        let attempt = self.expression(attempt)?;
        let catch = |(tests, body): &(Vec<ast::NameTest>, _)| {
            self.scoped(|compiler| {
                let tests = tests.iter().map(|test| compiler.name_test(test, true)).collect::<Result<_>>()?;
                let [first_slot, ..] = Catch::VARIABLES.map(|name| compiler.bind(QName::new("err", W3C_ERRORS, name)));
                Ok(Catch { tests, first_slot, body: compiler.expression(body)? })
            })
        };
        Ok(ExprKind::Try(attempt, catches.iter().map(catch).collect::<Result<_>>()?))
    }
}
