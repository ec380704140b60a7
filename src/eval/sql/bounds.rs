//! Tests such as `day > $start` beside a look-up key, made on the rows of an index as the database would make them.

use bigdecimal::BigDecimal;

use super::coerce::{coerce, comparable_instant};
use super::resolve::ResolvedOperand;
use crate::model::atomic::Comparison;
use crate::model::{Sequence, Text};
use crate::plan::sql::{Coerced, ComparedAs, Condition, Field, Operator};
use crate::sources::database::{Datatype, Dialect, Kind, Parameter, Value};

/// SQLite compares decimals as doubles, which tell apart this many digits.
const LONGEST_DECIMAL: usize = 15;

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
        matches!(field.column.kind, Kind::Integer | Kind::Decimal | Kind::Date | Kind::DateTime).then(|| Self {
            field: field.clone(),
            comparison,
            input: *input,
        })
    }

    /// Gives nothing if only the database can compare with this value.
    pub fn limit(&self, inputs: &[Sequence], dialect: Dialect) -> Option<Limit> {
        let value = inputs.get(self.input)?;
        if value.is_empty() {
            return Some(Limit::Null);
        }
        let (column, item) = (&self.field.column, value.as_single()?);
        let Coerced { parameter, compared_as } = coerce(item, column, Operator::Less, dialect).ok()?.pop()?;
        match (parameter, column.kind) {
            (Parameter::Integer(number), _) => Some(Limit::Number(number.into())),
            (Parameter::Decimal(digits), _) if digits.len() <= LONGEST_DECIMAL => {
                digits.parse().ok().map(Limit::Number)
            }
            (Parameter::Text(text), Kind::Date)
                if compared_as == ComparedAs::Native && text.len() == "2000-01-01".len() =>
            {
                Some(Limit::Moment(text, Datatype::Date))
            }
            (Parameter::Text(text), Kind::DateTime) => {
                comparable_instant(&text, compared_as, dialect).map(|text| Limit::Moment(text, Datatype::DateTime))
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
