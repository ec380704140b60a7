//! Prints a query in the dialect of a server.

mod compare;

use ecow::eco_format;

use super::Operator;
use super::select::{
    Field, FromItem, Join, JoinKind, Predicate, Scalar, Select, Slice, Statement, TableExpression, Unresolved,
};
use crate::sources::database::{Dialect, Kind, Parameter, subquery};

/// SQLite limits the depth of an expression, so a longer chain of `OR` is printed as a balanced tree.
const LONGEST_CHAIN: usize = 32;

/// A zero date stays as it is.
const INSTANT_IN_UTC: &str =
    "IF(UNIX_TIMESTAMP(@) > 0, CAST('1970-01-01' AS DATETIME(6)) + INTERVAL UNIX_TIMESTAMP(@) SECOND, @)";

impl Select {
    /// The column, if it holds instants and belongs to a table that is no view.
    fn stored_instant(&self, position: usize, name: &str) -> Option<Field> {
        let TableExpression::Table(table) = &self.from.get(position)?.table else { return None };
        let column = table.columns.iter().find(|column| column.name == name && column.kind == Kind::Instant)?;
        (!table.name.is_view || !table.primary_key.is_empty())
            .then(|| Field { table: position, column: column.clone() })
    }

    pub fn print(&self, dialect: Dialect) -> Statement {
        let mut printer = Printer { dialect, sql: String::with_capacity(256), parameters: Vec::new() };
        printer.select(self, true);
        Statement { sql: printer.sql, parameters: printer.parameters }
    }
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

    fn select(&mut self, select: &Select, is_outermost: bool) {
        self.push(if select.distinct { "SELECT DISTINCT " } else { "SELECT " });
        if select.columns.is_empty() {
            self.scalar(&Scalar::One);
        }
        match self.dialect {
            Dialect::MySql if is_outermost => self.result_columns_of_mysql(select),
            _ => self.list(&select.columns, ", ", Self::scalar),
        }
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

    /// The driver may make a subquery of the query, and there no two columns can have one name. An instant is given in
    /// UTC, since only a table's own column tells which of two equal local times is meant.
    fn result_columns_of_mysql(&mut self, select: &Select) {
        let mut names = Vec::new();
        self.list(&select.columns, ", ", |this, column| {
            let Scalar::Column { table, name } = column else { return this.scalar(column) };
            let (instant, is_repeated) = (select.stored_instant(*table, name), names.contains(&name.to_lowercase()));
            match &instant {
                Some(field) => this.in_form(field, INSTANT_IN_UTC),
                None => this.scalar(column),
            }
            if is_repeated || instant.is_some() {
                this.push(" AS ");
                let alias = if is_repeated { eco_format!("{name} #{}", names.len()) } else { name.clone() };
                this.dialect.push_quoted(&mut this.sql, &alias);
            }
            names.push(name.to_lowercase());
        });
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
            TableExpression::Subquery(select) => self.enclosed("(", |this| this.select(select, false), ")"),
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

    fn field(&mut self, field: &Field) {
        self.column(field.table, &field.column.name);
    }

    /// Each `@` in the form stands for the column.
    fn in_form(&mut self, field: &Field, form: &str) {
        for (index, part) in form.split('@').enumerate() {
            if index > 0 {
                self.field(field);
            }
            self.push(part);
        }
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
            Scalar::Stored(field) => self.enclosed("+", |this| this.field(field), ""),
            Scalar::Spelling(field) => self.spelling(field),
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
            Scalar::Subquery(select) => self.enclosed("(", |this| this.select(select, false), ")"),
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

    fn disjunction<T>(&mut self, parts: &[T], print: &impl Fn(&mut Self, &T)) {
        match parts {
            [] => self.push("NULL"),
            [only] => print(self, only),
            _ if parts.len() <= LONGEST_CHAIN => self.enclosed("(", |this| this.list(parts, " OR ", print), ")"),
            _ => {
                let halves = <[_; 2]>::from(parts.split_at(parts.len() / 2));
                self.enclosed("(", |this| this.list(&halves, " OR ", |this, half| this.disjunction(half, print)), ")");
            }
        }
    }

    fn predicate(&mut self, predicate: &Predicate) {
        match predicate {
            Predicate::True => self.push("1 = 1"),
            Predicate::False => self.push("1 = 0"),
            Predicate::Or(parts) => self.disjunction(parts, &Self::predicate),
            Predicate::And(parts) => self.conjunction(parts),
            Predicate::Not(inner) => self.enclosed("NOT (", |this| this.predicate(inner), ")"),
            Predicate::IsNull(tested) => {
                self.scalar(tested);
                self.push(" IS NULL");
            }
            Predicate::IsTrue(field) => self.truth(field),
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
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::plan::sql::{Coerced, ComparedAs, Side};
    use crate::sources::database::{Column, Table, TableName};

    fn table(name: &str) -> TableExpression {
        let name = TableName { schema: "s".into(), name: name.into(), visible: false, published: true, is_view: false };
        let (columns, primary_key, row_order) = Default::default();
        TableExpression::Table(Arc::new(Table { name, columns, has_denied_columns: false, primary_key, row_order }))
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
