//! Prints a query in the dialect of a server. What the dialects need in order to compare alike is added here.

use itertools::Itertools;

use super::Operator;
use super::select::{
    Coerced, ComparedAs, Field, FromItem, Join, JoinKind, Predicate, Scalar, Select, Side, Slice, Statement,
    TableExpression, Unresolved,
};
use crate::sources::database::{Dialect, Equality, Kind, Parameter, subquery};

/// The most digits after the point that MySQL's `DECIMAL` takes.
const MYSQL_LARGEST_SCALE: usize = 30;

impl Select {
    pub fn print(&self, dialect: Dialect) -> Statement {
        let mut printer = Printer { dialect, sql: String::with_capacity(256), parameters: Vec::new() };
        printer.select(self);
        Statement { sql: printer.sql, parameters: printer.parameters }
    }
}

/// How a column is converted before it is compared with a value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Conversion {
    None,
    Text,
    /// SQLite keeps times as text, in any of several spellings. The value is converted too.
    JulianDay,
    /// SQLite does not pad what it stores in a `CHAR` column.
    IgnorePadding,
}

struct Printer {
    dialect: Dialect,
    sql: String,
    /// In the order of their placeholders.
    parameters: Vec<Parameter>,
}

impl Printer {
    fn push(&mut self, text: &str) {
        self.sql.push_str(text);
    }

    fn number(&mut self, number: usize) {
        self.push(itoa::Buffer::new().format(number));
    }

    fn enclosed(&mut self, before: &str, inside: impl FnOnce(&mut Self), after: &str) {
        self.push(before);
        inside(self);
        self.push(after);
    }

    fn list<T>(&mut self, items: &[T], separator: &str, mut print: impl FnMut(&mut Self, &T)) {
        for (index, item) in items.iter().enumerate() {
            if index > 0 {
                self.push(separator);
            }
            print(self, item);
        }
    }

    fn select(&mut self, select: &Select) {
        self.push(if select.distinct { "SELECT DISTINCT " } else { "SELECT " });
        if select.columns.is_empty() {
            self.scalar(&Scalar::One);
        }
        self.list(&select.columns, ", ", Self::scalar);
        for (position, item) in select.from.iter().enumerate() {
            self.table_with_join(position, item);
        }
        if !select.conditions.is_empty() {
            self.push(" WHERE ");
            self.conjunction(&select.conditions);
        }
        if !select.order_by.is_empty() {
            self.push(" ORDER BY ");
            self.list(&select.order_by, ", ", Self::scalar);
        }
        if let Some(Slice { offset, limit }) = select.slice {
            self.push(" LIMIT ");
            self.number(limit);
            self.push(" OFFSET ");
            self.number(offset);
        }
    }

    fn table_with_join(&mut self, position: usize, FromItem { table, join }: &FromItem) {
        match join {
            _ if position == 0 => {
                self.push(" FROM ");
                self.table(position, table);
            }
            Join::Cross => {
                self.push(", ");
                self.table(position, table);
            }
            Join::On(kind, conditions) => {
                self.push(match kind {
                    JoinKind::Inner => " JOIN ",
                    JoinKind::LeftOuter => " LEFT JOIN ",
                });
                self.table(position, table);
                self.push(" ON ");
                self.conjunction(conditions);
            }
        }
    }

    fn table(&mut self, position: usize, table: &TableExpression) {
        match table {
            TableExpression::Table(table) => table.name.push_sql(&mut self.sql, self.dialect),
            TableExpression::Subquery(select) => self.enclosed("(", |this| this.select(select), ")"),
            TableExpression::Opaque(Statement { sql, parameters }) => {
                self.push(&subquery(sql));
                self.parameters.extend_from_slice(parameters);
            }
            TableExpression::Unresolved(Unresolved(written)) => return self.push(written),
        }
        self.push(" AS ");
        self.alias(position);
    }

    fn alias(&mut self, table: usize) {
        self.push("t");
        self.number(table);
    }

    fn column(&mut self, table: usize, name: &str) {
        self.alias(table);
        self.push(".");
        self.dialect.push_quoted(&mut self.sql, name);
    }

    fn placeholder(&mut self, parameter: &Parameter) {
        self.parameters.push(parameter.clone());
        self.push(&self.dialect.placeholder(self.parameters.len()));
    }

    fn scalar(&mut self, scalar: &Scalar) {
        match scalar {
            Scalar::Column { table, name } => self.column(*table, name),
            Scalar::AllColumns { table } => {
                self.alias(*table);
                self.push(".*");
            }
            Scalar::One => self.push("1"),
            Scalar::Parameter(parameter) => self.placeholder(parameter),
            Scalar::Named(value, name) => {
                self.scalar(value);
                self.push(" AS ");
                self.dialect.push_quoted(&mut self.sql, name);
            }
            Scalar::CountRows => self.push("count(*)"),
            Scalar::RowNumber(keys) => self.window_function("ROW_NUMBER", keys),
            Scalar::DenseRank(keys) => self.window_function("DENSE_RANK", keys),
            Scalar::Subquery(select) => self.enclosed("(", |this| this.select(select), ")"),
            Scalar::Unresolved(Unresolved(written)) => self.push(written),
        }
    }

    fn window_function(&mut self, name: &str, keys: &[Scalar]) {
        self.push(name);
        let before = if keys.is_empty() { "() OVER (" } else { "() OVER (ORDER BY " };
        self.enclosed(before, |this| this.list(keys, ", ", Self::scalar), ")");
    }

    /// Needs no parentheses, since every disjunction and every negation has its own.
    fn conjunction(&mut self, parts: &[Predicate]) {
        self.list(parts, " AND ", Self::predicate);
    }

    fn disjunction<T>(&mut self, parts: &[T], mut print: impl FnMut(&mut Self, &T)) {
        match parts {
            [] => self.push("NULL"),
            [only] => print(self, only),
            _ => self.enclosed("(", |this| this.list(parts, " OR ", print), ")"),
        }
    }

    fn predicate(&mut self, predicate: &Predicate) {
        match predicate {
            Predicate::True => self.push("1 = 1"),
            Predicate::False => self.push("1 = 0"),
            Predicate::Or(parts) => self.disjunction(parts, Self::predicate),
            Predicate::And(parts) => self.conjunction(parts),
            Predicate::Not(inner) => self.enclosed("NOT (", |this| this.predicate(inner), ")"),
            Predicate::IsNull(tested) => {
                self.scalar(tested);
                self.push(" IS NULL");
            }
            Predicate::Compare(left, operator, right) => {
                self.scalar(left);
                self.operator(*operator);
                self.scalar(right);
            }
            Predicate::CompareFields(left, operator, right) => self.compare_fields(left, *operator, right),
            Predicate::CompareWithValues { field, field_side, operator, values } => {
                self.compare_with_values(field, *field_side, *operator, values);
            }
        }
    }

    fn operator(&mut self, operator: Operator) {
        self.sql.extend([" ", operator.symbol(), " "]);
    }

    /// PostgreSQL, unlike the others, has no operator for text beside another type.
    fn compare_fields(&mut self, left: &Field, operator: Operator, right: &Field) {
        let is_text = |field: &Field| matches!(field.column.kind, Kind::Text | Kind::Char(_));
        let needs_casts = self.dialect == Dialect::Postgres && is_text(left) != is_text(right);
        let conversion = if needs_casts { Conversion::Text } else { Conversion::None };
        self.field(left, conversion);
        self.operator(operator);
        self.field(right, conversion);
    }

    fn compare_with_values(&mut self, field: &Field, field_side: Side, operator: Operator, values: &[Coerced]) {
        // A list may be of any length, whereas SQLite limits the depth of a chain of `OR`.
        if operator == Operator::Equal
            && values.len() > 1
            && let Ok(conversion) = values.iter().map(|value| self.conversion(field, value)).all_equal_value()
        {
            self.field(field, conversion);
            let members = |this: &mut Self| this.list(values, ", ", |this, value| this.value(value, conversion));
            return self.enclosed(" IN (", members, ")");
        }
        self.disjunction(values, |this, value| {
            let conversion = this.conversion(field, value);
            match field_side {
                Side::Left => {
                    this.field(field, conversion);
                    this.operator(operator);
                    this.value(value, conversion);
                }
                Side::Right => {
                    this.value(value, conversion);
                    this.operator(operator);
                    this.field(field, conversion);
                }
            }
        });
    }

    fn conversion(&self, Field { column, .. }: &Field, value: &Coerced) -> Conversion {
        match (self.dialect, value.compared_as, column.kind) {
            (Dialect::Sqlite, ComparedAs::Instant, _) | (Dialect::Sqlite, ComparedAs::Native, Kind::Time) => {
                Conversion::JulianDay
            }
            (Dialect::Sqlite, _, Kind::Char(_)) if column.equality == Equality::Exact => Conversion::IgnorePadding,
            (Dialect::Postgres | Dialect::MySql, ComparedAs::Text, _) => Conversion::Text,
            _ => Conversion::None,
        }
    }

    fn field(&mut self, field: &Field, conversion: Conversion) {
        let (before, after) = match conversion {
            Conversion::None => ("", ""),
            Conversion::Text if self.dialect == Dialect::MySql => ("CAST(", " AS CHAR)"),
            Conversion::Text => ("CAST(", " AS TEXT)"),
            Conversion::JulianDay => ("julianday(", ")"),
            Conversion::IgnorePadding => ("", " COLLATE RTRIM"),
        };
        self.enclosed(before, |this| this.column(field.table, &field.column.name), after);
    }

    /// A server would take a bare placeholder for the column's type, in which the value may not fit.
    fn value(&mut self, Coerced { parameter, compared_as }: &Coerced, conversion: Conversion) {
        let placeholder = |this: &mut Self| this.placeholder(parameter);
        match (self.dialect, parameter) {
            _ if conversion == Conversion::JulianDay => self.enclosed("julianday(", placeholder, ")"),
            (Dialect::Postgres, Parameter::Integer(_)) => self.enclosed("CAST(", placeholder, " AS bigint)"),
            (Dialect::Postgres, Parameter::Decimal(_)) => self.enclosed("CAST(", placeholder, " AS numeric)"),
            (Dialect::Postgres, Parameter::Double(_)) => self.enclosed("CAST(", placeholder, " AS double precision)"),
            (Dialect::Postgres, _) if *compared_as == ComparedAs::Instant => {
                self.enclosed("CAST(", placeholder, " AS timestamp)");
            }
            (Dialect::MySql, Parameter::Decimal(digits)) => {
                let scale = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len().min(MYSQL_LARGEST_SCALE));
                self.enclosed("CAST(", placeholder, &format!(" AS DECIMAL(65, {scale}))"));
            }
            _ => placeholder(self),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::sources::database::{Column, Table, TableName};

    fn table(name: &str) -> TableExpression {
        let name = TableName { schema: "s".into(), name: name.into(), visible: false, published: true, is_view: false };
        TableExpression::Table(Arc::new(Table { name, columns: vec![], primary_key: vec![], row_order: vec![] }))
    }

    fn field(table: usize, name: &str, kind: Kind) -> Field {
        Field { table, column: Column::new(name, "", kind) }
    }

    #[test]
    fn joins_and_subqueries_are_printed_in_each_dialect() {
        let (id, name) = (field(0, "id", Kind::Integer), field(1, "a\"b`c", Kind::Text));
        let inner = Select { columns: vec![Scalar::AllColumns { table: 0 }], ..Select::from_table(table("t")) };
        let mut select = Select::from_table(TableExpression::Subquery(Arc::new(inner)));
        select.distinct = true;
        select.columns = vec![name.to_scalar()];
        select.from.push(FromItem {
            table: TableExpression::opaque("select 1 -- one".into()),
            join: Join::On(JoinKind::LeftOuter, vec![Predicate::CompareFields(id, Operator::Equal, name)]),
        });
        assert_eq!(
            select.print(Dialect::Postgres).sql,
            "SELECT DISTINCT t1.\"a\"\"b`c\" FROM (SELECT t0.* FROM \"s\".\"t\" AS t0) AS t0 \
             LEFT JOIN (select 1 -- one\n) AS t1 ON CAST(t0.\"id\" AS TEXT) = CAST(t1.\"a\"\"b`c\" AS TEXT)"
        );
        assert_eq!(
            select.print(Dialect::MySql).sql,
            "SELECT DISTINCT t1.`a\"b``c` FROM (SELECT t0.* FROM `s`.`t` AS t0) AS t0 \
             LEFT JOIN (select 1 -- one\n) AS t1 ON t0.`id` = t1.`a\"b``c`"
        );
    }

    #[test]
    fn values_are_bound_after_the_parameters_of_an_opaque_query() {
        let query = Statement { sql: "select $1 as n".into(), parameters: vec![Parameter::Null] };
        let values = vec![
            Coerced { parameter: Parameter::Integer(7), compared_as: ComparedAs::Native },
            Coerced { parameter: Parameter::Text("' OR 1".into()), compared_as: ComparedAs::Text },
        ];
        let field = field(0, "n", Kind::Integer);
        let mut select = Select::from_table(TableExpression::Opaque(query));
        select.conditions =
            vec![Predicate::CompareWithValues { field, field_side: Side::Left, operator: Operator::Equal, values }];

        let Statement { sql, parameters } = select.print(Dialect::Postgres);
        assert_eq!(
            sql,
            r#"SELECT 1 FROM (select $1 as n) AS t0 WHERE (t0."n" = CAST($2 AS bigint) OR CAST(t0."n" AS TEXT) = $3)"#
        );
        assert_eq!(parameters, [Parameter::Null, Parameter::Integer(7), Parameter::Text("' OR 1".into())]);
        assert!(select.print(Dialect::Sqlite).sql.ends_with(" WHERE t0.`n` IN (?, ?)"));
    }
}
