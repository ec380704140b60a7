//! Expressions as the cases in which they have each value. A type error is `null`, and neither true nor false.

use itertools::{Itertools, iproduct};
use oxrdf::Term;
use spargebra::algebra::Function;

use super::pattern::{Branch, Translator};
use super::{NULL, is_foreign, no_counterpart, written};
use crate::error::{Code, Error, Result, error};
use crate::model::atomic::{Arithmetic, Comparison};
use crate::model::with_stack;
use crate::plan::Callee;
use crate::plan::sparql::program::{Expression, Operator, Slot};
use crate::syntax::sparql::ast::SetFunction;

/// Cases multiply with each operand.
const MOST_CASES: usize = 10_000;

/// Each with the term that is the value in it.
type Cases = Vec<(Branch, String)>;

impl Translator<'_, '_> {
    /// The cases in which a condition is `wanted`.
    pub fn condition(&mut self, condition: &Expression, wanted: bool, from: &Branch) -> Result<Vec<Branch>> {
        let (is, not) = if wanted { ("=", "") } else { ("!=", "not ") };
        let branches = match (condition, wanted) {
            (Expression::Not(operand), _) => with_stack(|| self.condition(operand, !wanted, from))?,
            (Expression::And(pair), true) | (Expression::Or(pair), false) => {
                let [first, second] =
                    [self.condition(&pair[0], wanted, from)?, self.condition(&pair[1], wanted, from)?];
                check_size(first.len() * second.len())?;
                iproduct!(&first, &second).map(|(first, second)| both(first, second, from)).collect()
            }
            (Expression::And(pair) | Expression::Or(pair), _) => {
                [self.condition(&pair[0], wanted, from)?, self.condition(&pair[1], wanted, from)?].concat()
            }
            (Expression::Bound(slot), _) => {
                vec![from.with([format!("{} {} {NULL}", from.value(*slot), if wanted { "!=" } else { "=" })])]
            }
            (Expression::Exists(pattern), _) => {
                vec![from.with([format!("{not}{}", self.nested(pattern, from, &[])?.atom(&[]))])]
            }
            (Expression::SameTerm(pair) | Expression::Compare(Comparison::Equal, pair), _) => {
                if matches!(condition, Expression::Compare(..)) {
                    self.check_values(&pair[..])?;
                }
                let test =
                    |(case, a, b): (Branch, _, _)| case.with([format!("{a} {is} {b}, {a} != {NULL}, {b} != {NULL}")]);
                self.operands(pair, from)?.into_iter().map(test).collect()
            }
            (Expression::Compare(comparison, pair), _) => self.ordering(*comparison, pair, wanted, from)?,
            (Expression::Call(test @ (Function::IsIri | Function::IsBlank | Function::IsLiteral), arguments), _) => {
                let kinds = [
                    (Function::IsIri, "= iri(_)"),
                    (Function::IsBlank, "= blank(_)"),
                    (Function::IsLiteral, "= string(_)"),
                    (Function::IsLiteral, "= literal(_, _)"),
                    (Function::IsLiteral, IS_NUMBER),
                ];
                let cases: Vec<_> =
                    arguments.iter().map(|argument| self.value(argument, from)).flatten_ok().try_collect()?;
                let kinds = kinds.iter().filter(|(kind, _)| (kind == test) == wanted);
                iproduct!(&cases, kinds)
                    .map(|((case, value), (_, shape))| case.with([format!("{value} {shape}")]))
                    .collect()
            }
            _ => return Err(no_counterpart(&describe(condition))),
        };
        Ok(branches)
    }

    fn ordering(
        &mut self,
        comparison: Comparison,
        pair: &[Expression; 2],
        wanted: bool,
        from: &Branch,
    ) -> Result<Vec<Branch>> {
        self.check_values(&pair[..])?;
        let operator = match (comparison, wanted) {
            (Comparison::Less, true) | (Comparison::GreaterOrEqual, false) => "<",
            (Comparison::LessOrEqual, true) | (Comparison::Greater, false) => "<=",
            (Comparison::Greater, true) | (Comparison::LessOrEqual, false) => ">",
            _ => ">=",
        };
        let tag = self.variable();
        let cases = self.operands(pair, from)?.into_iter().flat_map(|(case, a, b)| {
            let kinds = [IS_NUMBER.to_owned(), "= string(_)".to_owned(), format!("= literal(_, {tag})")];
            kinds.map(|kind| case.with([format!("{a} {kind}, {b} {kind}, {a} {operator} {b}")]))
        });
        Ok(cases.collect())
    }

    fn operands(&mut self, pair: &[Expression; 2], from: &Branch) -> Result<Vec<(Branch, String, String)>> {
        let [first, second] = [self.value(&pair[0], from)?, self.value(&pair[1], from)?];
        check_size(first.len() * second.len())?;
        Ok(iproduct!(&first, &second)
            .map(|((first, a), (second, b))| (both(first, second, from), a.clone(), b.clone()))
            .collect())
    }

    pub fn value(&mut self, expression: &Expression, from: &Branch) -> Result<Cases> {
        Ok(match expression {
            Expression::Variable(slot) => vec![(from.clone(), from.value(*slot))],
            Expression::Constant(term) => vec![(from.clone(), written(term.as_ref()))],
            Expression::Arithmetic(
                operator @ (Arithmetic::Add | Arithmetic::Subtract | Arithmetic::Multiply),
                pair,
            ) => {
                self.check_values(&pair[..])?;
                let sign = match operator {
                    Arithmetic::Add => '+',
                    Arithmetic::Subtract => '-',
                    _ => '*',
                };
                let result = self.variable();
                let cases = with_stack(|| self.operands(pair, from))?.into_iter().flat_map(|(case, a, b)| {
                    let failed = |operand| (case.with([format!("{operand} >= {NULL}")]), NULL.to_owned());
                    let computed = format!("{a} {IS_NUMBER}, {b} {IS_NUMBER}, {result} = {a} {sign} {b}");
                    [(case.with([computed]), result.clone()), failed(&a), failed(&b)]
                });
                cases.collect()
            }
            Expression::SetAggregate { function, tuple, pattern } => self.aggregate(*function, tuple, pattern, from)?,
            _ => return Err(no_counterpart(&describe(expression))),
        })
    }

    fn aggregate(
        &mut self,
        function: SetFunction,
        tuple: &[Slot],
        pattern: &[Operator],
        from: &Branch,
    ) -> Result<Cases> {
        let variables = tuple.iter().map(|_| self.variable()).collect_vec();
        let (terms, first) = (variables.join(", "), variables.first().map_or(NULL, String::as_str));
        let member = format!("{}, {first} != {NULL}", self.nested(pattern, from, tuple)?.atom(&variables));
        if let Some(term) =
            tuple.first().and_then(|slot| self.foreign.get(slot)).filter(|_| function != SetFunction::Count)
        {
            return Err(cannot_use(term));
        }
        let result = self.variable();
        let case = |literal: String, value: &str| (from.with([literal]), value.to_owned());
        Ok(match function {
            SetFunction::Count => vec![case(format!("{result} = #count {{ {terms} : {member} }}"), &result)],
            SetFunction::Sum => {
                let others = format!("#count {{ 0 : {member}, {first} > {NULL} }}");
                let sum = format!("{others} = 0, {result} = #sum {{ {terms} : {member}, {first} {IS_NUMBER} }}");
                vec![case(sum, &result), case(format!("{others} > 0"), NULL)]
            }
            SetFunction::Min | SetFunction::Max => {
                // The order of ORDER BY: by kind, and then by text or value.
                let key = self.variable();
                let shapes = [(0, "blank(K)"), (1, "iri(K)"), (3, "string(K)"), (3, "literal(K, _)")];
                let shapes = shapes.map(|(rank, shape)| {
                    format!("({rank}, {key}, {first}) : {member}, {first} = {}", shape.replace('K', &key))
                });
                let elements = format!("{}; (2, 0, {first}) : {member}, {first} {IS_NUMBER}", shapes.join("; "));
                let (name, best) = (function.name().to_lowercase(), self.variable());
                let extreme = format!("{best} = #{name} {{ {elements} }}, {best} = (_, _, {result})");
                vec![case(extreme, &result), case(format!("#count {{ 0 : {member} }} = 0"), NULL)]
            }
            SetFunction::Avg | SetFunction::Times => return Err(no_counterpart(function.name())),
        })
    }

    /// Only integers and strings compare and compute in clingo as they do in SPARQL.
    fn check_values(&self, operands: &[Expression]) -> Result<()> {
        operands.iter().find_map(|operand| self.foreign_value(operand)).map_or(Ok(()), |term| Err(cannot_use(&term)))
    }

    /// An example of the values other than those that an expression may have.
    pub fn foreign_value(&self, expression: &Expression) -> Option<Term> {
        match expression {
            Expression::Constant(term) => is_foreign(term.as_ref()).then(|| term.clone()),
            Expression::Variable(slot) => self.foreign.get(slot).cloned(),
            _ => None,
        }
    }
}

fn cannot_use(term: &Term) -> Error {
    no_counterpart(&format!("comparing or computing with values such as {term}"))
}

/// In clingo's order of terms, numbers come before `null`, and all our other terms after it.
const IS_NUMBER: &str = "< null";

/// Two cases of `from` at once.
fn both(first: &Branch, second: &Branch, from: &Branch) -> Branch {
    first.with(second.body[from.body.len()..].iter().cloned())
}

fn check_size(cases: usize) -> Result<()> {
    match cases > MOST_CASES {
        true => Err(error!(Code::Limit, "this expression would take more than {MOST_CASES} rules")),
        false => Ok(()),
    }
}

fn describe(expression: &Expression) -> String {
    match expression {
        Expression::Call(function, _) => format!("the function {function}"),
        Expression::XPath(Callee::Builtin(function, _), _) => format!("the function {}", function.name),
        Expression::Arithmetic(Arithmetic::Divide, _) => "division".into(),
        Expression::If(_) => "IF".into(),
        Expression::In(..) => "IN".into(),
        Expression::Coalesce(_) => "COALESCE".into(),
        Expression::UnaryPlus(_) | Expression::UnaryMinus(_) => "a sign".into(),
        Expression::AskElsewhere { .. } => "an ASK with FROM".into(),
        _ => "a test used as a value, or a value used as a test,".into(),
    }
}
