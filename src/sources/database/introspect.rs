//! Asks each kind of database for its catalogue.

use itertools::Itertools;

use super::catalogue::matching;
use super::{Batch, Column, Database, Dialect, Equality, ForeignKey, Kind, Parameter, Row, Table, TableName};
use crate::error::Result;
use crate::model::Text;

/// Queries that give the same columns in each dialect. All but the first take a table's name and schema.
struct Queries {
    /// Schema, name, visible, published, view.
    tables: &'static str,
    /// Name, declared type, equality where a result does not show it, place in the primary key.
    columns: &'static str,
    /// Constraint, column, target's schema, target, target's column.
    foreign_keys: &'static str,
}

const SQLITE: Queries = Queries {
    tables: "SELECT schema, name, 1, type <> 'shadow' AND substr(name, 1, 7) <> 'sqlite_', type = 'view' \
        FROM pragma_table_list WHERE schema = 'main'",
    columns: "SELECT c.name, c.type, iif(s.type = 'table' AND s.sql NOT LIKE '%collate%', 'exact', NULL), c.pk \
        FROM pragma_table_xinfo(?1, ?2) c LEFT JOIN sqlite_schema s ON s.name = ?1 AND s.type <> 'trigger'",
    foreign_keys: "SELECT id, `from`, ?2, `table`, `to` FROM pragma_foreign_key_list(?1, ?2) ORDER BY id, seq",
};

const POSTGRES: Queries = Queries {
    tables: "SELECT n.nspname, c.relname, pg_table_is_visible(c.oid), \
            NOT c.relispartition AND n.nspname NOT IN ('pg_catalog', 'information_schema'), c.relkind IN ('v', 'm') \
        FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm')",
    columns: "SELECT a.attname, format_type(a.atttypid, a.atttypmod), NULL, array_position(k.conkey, a.attnum) \
        FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN pg_namespace n ON n.oid = c.relnamespace \
            LEFT JOIN pg_constraint k ON k.conrelid = c.oid AND k.contype = 'p' \
        WHERE c.relname = $1 AND n.nspname = $2 AND a.attnum > 0 AND NOT a.attisdropped",
    foreign_keys: "SELECT k.conname, a.attname, tn.nspname, t.relname, ta.attname \
        FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid JOIN pg_namespace n ON n.oid = c.relnamespace \
            JOIN pg_class t ON t.oid = k.confrelid JOIN pg_namespace tn ON tn.oid = t.relnamespace \
            CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY AS p(own, target, place) \
            JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = p.own \
            JOIN pg_attribute ta ON ta.attrelid = t.oid AND ta.attnum = p.target \
        WHERE c.relname = $1 AND n.nspname = $2 AND k.contype = 'f' AND k.conparentid = 0 ORDER BY 1, p.place",
};

const MYSQL: Queries = Queries {
    tables: "SELECT table_schema, table_name, CAST(table_schema AS BINARY) = CAST(DATABASE() AS BINARY), \
            table_type NOT IN ('SYSTEM VIEW', 'SEQUENCE'), table_type LIKE '%VIEW' \
        FROM information_schema.tables",
    columns: "SELECT c.column_name, c.column_type, CASE WHEN c.collation_name IS NULL THEN 'exact' \
            WHEN c.collation_name REGEXP '^[^_]+_(bin|general|unicode|swedish|0900|uca1400_a)' THEN 'ascii' END, \
            k.ordinal_position \
        FROM (SELECT * FROM information_schema.columns WHERE table_name = ? AND table_schema = ?) c \
            LEFT JOIN (SELECT * FROM information_schema.key_column_usage \
                WHERE table_name = ? AND table_schema = ? AND constraint_name = 'PRIMARY') k \
            ON k.column_name = c.column_name",
    foreign_keys: "SELECT constraint_name, column_name, \
            referenced_table_schema, referenced_table_name, referenced_column_name \
        FROM information_schema.key_column_usage \
        WHERE table_name = ? AND table_schema = ? AND referenced_table_name IS NOT NULL ORDER BY 1, ordinal_position",
};

fn flag(row: Row<'_>, column: usize) -> bool {
    matches!(row.text(column), "1" | "true")
}

impl Database {
    fn queries(&self) -> &'static Queries {
        match self.dialect() {
            Dialect::Sqlite => &SQLITE,
            Dialect::Postgres => &POSTGRES,
            Dialect::MySql => &MYSQL,
        }
    }

    fn ask(&self, sql: &str, table: Option<&TableName>) -> Result<Vec<Batch>> {
        let names = table.iter().flat_map(|table| [&table.name, &table.schema]).cycle();
        let wanted = if self.dialect() == Dialect::MySql { sql.matches('?').count() } else { 2 };
        let parameters: Vec<_> = names.take(wanted).cloned().map(Parameter::Text).collect();
        self.fetch(sql, &parameters)?.collect()
    }

    pub(super) fn read_table_names(&self) -> Result<Vec<TableName>> {
        let batches = self.ask(self.queries().tables, None)?;
        let tables = batches.iter().flat_map(Batch::rows).map(|row| TableName {
            schema: row.text(0).into(),
            name: row.text(1).into(),
            visible: flag(row, 2),
            published: flag(row, 3),
            is_view: flag(row, 4),
        });
        Ok(tables.sorted_by(|a, b| (&a.schema, &a.name).cmp(&(&b.schema, &b.name))).collect())
    }

    pub(super) fn read_table(&self, name: &TableName) -> Result<Table> {
        let dialect = self.dialect();
        let mut columns = self.describe(&format!("SELECT * FROM {}", name.sql(dialect)))?;
        let mut primary_key = Vec::new();
        for row in self.ask(self.queries().columns, Some(name))?.iter().flat_map(Batch::rows) {
            let Some(column) = columns.iter_mut().find(|column| column.name == row.text(0)) else { continue };
            refine(column, row, dialect);
            if let Ok(place @ 1..) = row.text(3).parse::<usize>() {
                primary_key.push((place, column.name.clone()));
            }
        }
        let primary_key: Vec<Text> = primary_key.into_iter().sorted().map(|(_, column)| column).collect();
        let row_id = format!("SELECT _rowid_ FROM {}", name.sql(dialect));
        let has_row_id = dialect == Dialect::Sqlite && !name.is_view && self.describe(&row_id).is_ok();
        let row_order = if has_row_id { vec!["_rowid_".into()] } else { primary_key.clone() };
        Ok(Table { name: name.clone(), columns, primary_key, row_order })
    }

    /// About how many rows a table has, if the database can tell without reading them.
    pub fn estimated_rows(&self, table: &TableName) -> Option<u64> {
        let batches = match self.dialect() {
            _ if table.is_view => return None,
            Dialect::Sqlite => {
                let edge = |function| format!("(SELECT {function}(_rowid_) FROM {})", table.sql(Dialect::Sqlite));
                self.ask(&format!("SELECT coalesce({} - {} + 1, 0)", edge("max"), edge("min")), None)
            }
            Dialect::Postgres => self.ask(
                "SELECT CAST(c.reltuples AS bigint) FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace \
                WHERE c.relname = $1 AND n.nspname = $2",
                Some(table),
            ),
            Dialect::MySql => self.ask(
                "SELECT table_rows FROM information_schema.tables WHERE table_name = ? AND table_schema = ?",
                Some(table),
            ),
        };
        batches.ok()?.iter().flat_map(Batch::rows).next()?.text(0).parse().ok()
    }

    /// The foreign keys whose targets exist, with every name spelt as its definition has it.
    pub fn foreign_keys(&self, table: &Table) -> Result<Vec<ForeignKey>> {
        let batches = self.ask(self.queries().foreign_keys, Some(&table.name))?;
        let rows: Vec<_> = batches.iter().flat_map(Batch::rows).collect();
        let mut keys = Vec::new();
        for parts in rows.chunk_by(|a, b| a.text(0) == b.text(0)) {
            let Some(first) = parts.first() else { continue };
            let Ok(target) = self.table(Some(first.text(2)), first.text(3)) else { continue };
            let spelt = |table: &Table, index| -> Option<Vec<Text>> {
                let find = |row: &Row<'_>| matching(row.text(index), table.columns.iter(), |column| &column.name).pop();
                parts.iter().map(|row| Some(find(row)?.name.clone())).collect()
            };
            // SQLite leaves out the columns of a key that refers to the primary key.
            let target_columns =
                if first.get(4).is_none() { Some(target.primary_key.clone()) } else { spelt(&target, 4) };
            if let Some((columns, target_columns)) = spelt(table, 1).zip(target_columns)
                && columns.len() == target_columns.len()
            {
                keys.push(ForeignKey { columns, target, target_columns });
            }
        }
        keys.sort_by(|a, b| (&a.columns, &a.target.name.name).cmp(&(&b.columns, &b.target.name.name)));
        Ok(keys)
    }
}

/// Adds what the catalogue knows of a column to what a result shows of it.
fn refine(column: &mut Column, row: Row<'_>, dialect: Dialect) {
    column.declared = row.text(1).into();
    column.equality = match row.text(2) {
        "exact" => Equality::Exact,
        "ascii" => Equality::LooseInAscii,
        _ => column.equality,
    };
    if dialect == Dialect::MySql && column.declared.starts_with("char(") {
        let length = row.text(1).trim_matches(|c: char| !c.is_ascii_digit());
        column.kind = Kind::Char(length.parse().unwrap_or(0));
    }
}
