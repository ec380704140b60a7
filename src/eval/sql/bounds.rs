//! Tests such as `day > $start` beside a look-up key, made on the rows of an index as the database would make them.

use bigdecimal::BigDecimal;

use super::coerce::{Candidate, Coercion, comparable_instant};
use super::keys::LONGEST_DECIMAL;
use super::resolve::ResolvedOperand;
use crate::model::atomic::Comparison;
use crate::model::{Sequence, Text};
use crate::plan::sql::{ComparedAs, Condition, Field, Operator};
use crate::sources::database::{Column, Datatype, Dialect, Equality, Kind, Parameter, Value};

/// A conjunct that compares a column of numbers or dates with an input.
pub struct Bound {
    pub field: Field,
    comparison: Comparison,
    input: usize,
}

/// What a column is compared with in one run of a clause.
pub enum Limit {
    Null,
    Number(BigDecimal),
    /// In a spelling that sorts as the times do.
    Moment(Text, Datatype),
}

impl Bound {
    pub fn of(condition: &Condition<ResolvedOperand>) -> Option<Self> {
        let (field, comparison, input) = match condition {
            Condition::Compare(ResolvedOperand::Field(field), operator, ResolvedOperand::Input(input)) => {
                (field, operator.comparison()?, input)
            }
            Condition::Compare(ResolvedOperand::Input(input), operator, ResolvedOperand::Field(field)) => {
                (field, operator.comparison()?.mirrored(), input)
            }
            _ => return None,
        };
        let Column { kind, equality, .. } = field.column;
        let is_ordered = matches!(kind, Kind::Integer | Kind::Decimal | Kind::Date | Kind::DateTime | Kind::Instant);
        (is_ordered && equality <= Equality::Loose).then(|| Self { field: field.clone(), comparison, input: *input })
    }

    /// Gives nothing if only the database can compare with this value.
    pub fn limit(&self, inputs: &[Sequence], dialect: Dialect) -> Option<Limit> {
        let value = inputs.get(self.input)?;
        if value.is_empty() {
            return Some(Limit::Null);
        }
        let (column, item) = (&self.field.column, value.as_single()?);
        let coercion = Coercion { column, operator: Operator::Less, dialect };
        let Candidate { value, if_refused: None } = coercion.of(item).ok()?.pop()? else { return None };
        if let Some(instant) = comparable_instant(&value, column.kind, dialect) {
            return Some(Limit::Moment(instant, Datatype::DateTime));
        }
        match (value.parameter, value.compared_as, column.kind) {
            (Parameter::Integer(number), ..) => Some(Limit::Number(number.into())),
            (Parameter::Decimal(digits), ..) if digits.len() <= LONGEST_DECIMAL => {
                digits.parse().ok().map(Limit::Number)
            }
            (Parameter::Text(text), ComparedAs::Native, Kind::Date) if text.len() == "2000-01-01".len() => {
                Some(Limit::Moment(text, Datatype::Date))
            }
            _ => None,
        }
    }

    /// Whether a row with this value in the column passes the test. Gives nothing if only the database can tell.
    pub fn admits(&self, value: Option<Value<'_>>, limit: &Limit) -> Option<bool> {
        let ordering = match (value, limit) {
            (None, _) | (_, Limit::Null) => return Some(false),
            (Some(Value { text, datatype: Datatype::Integer | Datatype::Decimal }), Limit::Number(number)) => {
                if text.len() > LONGEST_DECIMAL {
                    return None;
                }
                text.parse::<BigDecimal>().ok()?.cmp(number)
            }
            (Some(Value { text, datatype }), Limit::Moment(moment, kind))
                if datatype == *kind && text.find('-') == Some(4) =>
            {
                // SQLite compares a date as text, with any zone that it has.
                if datatype == Datatype::Date && text.len() != moment.len() {
                    return None;
                }
                text.trim_end_matches('Z').cmp(moment)
            }
            _ => return None,
        };
        Some(self.comparison.holds(Some(ordering)))
    }
}
