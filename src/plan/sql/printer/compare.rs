//! Prints comparisons, with the conversions that make the dialects compare alike and leave their indexes in use.

use itertools::Itertools;

use super::Printer;
use crate::plan::sql::{Coerced, ComparedAs, Field, Operator, Side};
use crate::sources::database::{Dialect, Equality, Kind, Parameter};

/// The most digits after the point that MySQL's `DECIMAL` takes.
const MYSQL_LARGEST_SCALE: usize = 30;

/// How a column is converted before it is compared with a value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Conversion {
    None,
    Text,
    /// SQLite keeps times as text, in any of several spellings. The value is converted too.
    JulianDay,
    /// SQLite does not pad what it stores in a `CHAR` column.
    IgnorePadding,
    /// SQLite may hold a boolean as a word.
    BooleanToNumber,
    /// PostgreSQL has no operators for a domain that is built on an enumeration.
    BaseType,
    /// MySQL compares instants by their local times, which repeat when the clocks go back. The value is converted too.
    Microseconds,
    /// The comparison has this outcome, unless the column is NULL.
    Known(bool),
}

impl Printer {
    /// PostgreSQL, unlike the others, has no operator for text beside another type.
    pub(super) fn compare_fields(&mut self, left: &Field, operator: Operator, right: &Field) {
        let is_text = |field: &Field| matches!(field.column.kind, Kind::Text | Kind::Char(_));
        let conversion = |dialect, field: &Field| match (dialect, field.column.kind) {
            (Dialect::Postgres, _) if is_text(left) != is_text(right) => Conversion::Text,
            (Dialect::Sqlite, Kind::Boolean) if left.column.kind == right.column.kind => Conversion::BooleanToNumber,
            _ => Conversion::None,
        };
        self.converted(left, conversion(self.dialect, left));
        self.operator(operator);
        self.converted(right, conversion(self.dialect, right));
    }

    pub(super) fn compare_with_values(&mut self, field: &Field, side: Side, operator: Operator, values: &[Coerced]) {
        if operator != Operator::Equal {
            return self.disjunction(values, &|this, value| this.compare_with_value(field, side, operator, value));
        }
        // A server plans a long list much better than a long chain of `OR`.
        let conversion = |value: &Coerced| self.conversion(field, operator, value);
        let mut lists: Vec<(Conversion, Vec<&Coerced>)> = Vec::new();
        for value in values {
            let conversion = conversion(value);
            match lists.iter_mut().find(|(other, _)| *other == conversion && conversion != Conversion::Microseconds) {
                Some((_, list)) => list.push(value),
                None => lists.push((conversion, vec![value])),
            }
        }
        self.disjunction(&lists, &|this, (conversion, list)| match (conversion, list.iter().exactly_one()) {
            (Conversion::Known(outcome), _) => this.known(field, *outcome),
            (_, Ok(value)) => this.compare_with_value(field, side, operator, value),
            (_, Err(_)) => {
                this.converted(field, *conversion);
                this.enclosed(
                    " IN (",
                    |this| this.list(list, ", ", |this, value| this.value(field, value, *conversion)),
                    ")",
                );
            }
        });
    }

    fn compare_with_value(&mut self, field: &Field, side: Side, operator: Operator, value: &Coerced) {
        let conversion = self.conversion(field, operator, value);
        match conversion {
            Conversion::Known(outcome) => return self.known(field, outcome),
            Conversion::Microseconds => self.within_a_day(field, operator.as_seen_from(side), &value.parameter),
            _ => {}
        }
        match side {
            Side::Left => {
                self.converted(field, conversion);
                self.operator(operator);
                self.value(field, value, conversion);
            }
            Side::Right => {
                self.value(field, value, conversion);
                self.operator(operator);
                self.converted(field, conversion);
            }
        }
    }

    fn known(&mut self, field: &Field, outcome: bool) {
        let test = if outcome { " IS NOT NULL OR NULL)" } else { " IS NULL AND NULL)" };
        self.enclosed("(", |this| this.field(field), test);
    }

    /// Conjuncts that an index can answer, and that any local time of a matching instant passes.
    fn within_a_day(&mut self, field: &Field, operator: Operator, utc: &Parameter) {
        use Operator::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
        let limits = [
            (matches!(operator, Equal | Greater | GreaterOrEqual), " > CAST(", " AS DATETIME) - INTERVAL 1 DAY AND "),
            (matches!(operator, Equal | Less | LessOrEqual), " < CAST(", " AS DATETIME) + INTERVAL 1 DAY AND "),
        ];
        for (_, before, after) in limits.into_iter().filter(|(applies, ..)| *applies) {
            self.field(field);
            self.enclosed(before, |this| this.placeholder(utc), after);
        }
    }

    pub(super) fn truth(&mut self, field: &Field) {
        match (self.dialect, field.column.kind) {
            (Dialect::Sqlite, Kind::Boolean) => self.converted(field, Conversion::BooleanToNumber),
            (Dialect::Sqlite, _) | (_, Kind::Boolean) => self.field(field),
            _ => self.enclosed("", |this| this.field(field), " <> 0"),
        }
    }

    pub(super) fn spelling(&mut self, field: &Field) {
        match self.dialect {
            Dialect::Sqlite => self.enclosed("quote(", |this| this.field(field), ")"),
            Dialect::Postgres => self.enclosed("concat(", |this| this.field(field), r#") COLLATE "C""#),
            Dialect::MySql => self.enclosed("SHA2(", |this| this.field(field), ", 256)"),
        }
    }

    fn conversion(&self, Field { column, .. }: &Field, operator: Operator, value: &Coerced) -> Conversion {
        match (self.dialect, value.compared_as, column.kind) {
            (_, ComparedAs::Known(outcome), _) => Conversion::Known(outcome),
            (Dialect::Sqlite, ComparedAs::DateTime, _) | (Dialect::Sqlite, ComparedAs::Native, Kind::Time) => {
                Conversion::JulianDay
            }
            (Dialect::Sqlite, _, Kind::Char(_)) if column.equality == Equality::Exact => Conversion::IgnorePadding,
            (Dialect::Sqlite, ComparedAs::Native, Kind::Boolean) if operator != Operator::Equal => {
                Conversion::BooleanToNumber
            }
            (Dialect::Postgres | Dialect::MySql, ComparedAs::Text, _) => Conversion::Text,
            (Dialect::Postgres, _, Kind::Enum) if column.declared != column.type_name => Conversion::BaseType,
            (Dialect::MySql, ComparedAs::Utc, _) => Conversion::Microseconds,
            _ => Conversion::None,
        }
    }

    fn converted(&mut self, field: &Field, conversion: Conversion) {
        let form = match conversion {
            Conversion::None | Conversion::Known(_) => "@",
            Conversion::Text if self.dialect == Dialect::MySql => "CAST(@ AS CHAR)",
            Conversion::Text => postgres_text(field.column.kind),
            Conversion::JulianDay => "julianday(@)",
            Conversion::IgnorePadding => "@ COLLATE RTRIM",
            Conversion::BooleanToNumber => "CASE @ WHEN 'true' THEN 1 WHEN 'false' THEN 0 ELSE @ END",
            Conversion::Microseconds => "UNIX_TIMESTAMP(@) * 1000000",
            Conversion::BaseType => {
                // The server has quoted the name of the type.
                return self.enclosed("CAST(", |this| this.field(field), &format!(" AS {})", field.column.type_name));
            }
        };
        self.in_form(field, form);
    }

    /// A server would take a bare placeholder for the column's type, in which the value may not fit.
    fn value(
        &mut self,
        Field { column, .. }: &Field,
        Coerced { parameter, compared_as }: &Coerced,
        conversion: Conversion,
    ) {
        let placeholder = |this: &mut Self| this.placeholder(parameter);
        let (before, after) = match (self.dialect, parameter, compared_as) {
            _ if conversion == Conversion::JulianDay => ("julianday(", ")"),
            _ if conversion == Conversion::Microseconds => ("TIMESTAMPDIFF(MICROSECOND, '1970-01-01', ", ")"),
            (Dialect::Postgres, Parameter::Integer(_), _) => ("CAST(", " AS bigint)"),
            (Dialect::Postgres, Parameter::Decimal(_), _) => ("CAST(", " AS numeric)"),
            (Dialect::Postgres, Parameter::Double(_), _) => ("CAST(", " AS double precision)"),
            (Dialect::Postgres, _, ComparedAs::DateTime) => ("CAST(", " AS timestamp)"),
            (Dialect::Postgres, _, ComparedAs::Utc) => ("(CAST(", " AS timestamp) AT TIME ZONE 'UTC')"),
            (Dialect::Postgres, _, ComparedAs::Native) if column.is_composite => {
                return self.enclosed("CAST(", placeholder, &format!(" AS {})", column.type_name));
            }
            // MySQL reads a bare parameter such as `100:00:00` as a date.
            (Dialect::MySql, _, ComparedAs::Native) if column.kind == Kind::Time => ("CAST(CONCAT(", ") AS TIME(6))"),
            (Dialect::MySql, Parameter::Decimal(digits), _) => {
                let scale = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len().min(MYSQL_LARGEST_SCALE));
                return self.enclosed("CAST(", placeholder, &format!(" AS DECIMAL(65, {scale}))"));
            }
            _ => ("", ""),
        };
        self.enclosed(before, placeholder, after);
    }
}

/// A column as text, whatever the session's date style and zone are.
fn postgres_text(kind: Kind) -> &'static str {
    match kind {
        Kind::Date => "(to_json(@) #>> '{}')",
        Kind::DateTime => "replace(to_json(@) #>> '{}', 'T', ' ')",
        Kind::Instant => "(replace(to_json(@ AT TIME ZONE 'UTC') #>> '{}', 'T', ' ') || '+00')",
        // A cast may differ from what psql prints: an `inet` gains its mask.
        Kind::Other => "CASE WHEN num_nonnulls(@) = 1 THEN concat(@) END",
        _ => "CAST(@ AS TEXT)",
    }
}
