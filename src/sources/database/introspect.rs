//! Asks each kind of database for its catalogue.

use itertools::Itertools;

use super::catalogue::matching;
use super::{
    Batch, Column, Database, Dialect, Equality, Failure, ForeignKey, Kind, Parameter, Repertoire, Row, Table, TableName,
};
use crate::error::Result;
use crate::model::Text;

/// Queries that give the same columns in each dialect. All but the first take a table's name and schema.
struct Queries {
    /// Schema, name, visible, published, view.
    tables: &'static str,
    /// Name, declared type, equality and character set where a result does not show them, readable, invisible.
    columns: &'static str,
    /// The columns of the primary key in their order.
    primary_key: &'static str,
    /// Whether the primary key holds for all the rows that a query of the table gives.
    is_key_enforced: &'static str,
    /// Constraint, column, target's schema, target, target's column, and whether it refers to a period.
    foreign_keys: &'static str,
}

const SQLITE: Queries = Queries {
    tables: "SELECT schema, name, 1, type <> 'shadow' AND substr(name, 1, 7) <> 'sqlite_', type = 'view' \
        FROM pragma_table_list WHERE schema = 'main'",
    columns: "SELECT c.name, c.type, iif(s.type = 'table' AND s.sql NOT LIKE '%collate%' \
            AND s.sql NOT LIKE 'CREATE VIRTUAL%', 'exact', NULL), NULL, 1, 0 \
        FROM pragma_table_xinfo(?1, ?2) c LEFT JOIN sqlite_schema s ON s.name = ?1 AND s.type <> 'trigger' \
        WHERE c.hidden <> 1 ORDER BY c.cid",
    primary_key: "SELECT name FROM pragma_table_xinfo(?1, ?2) WHERE pk > 0 ORDER BY pk",
    is_key_enforced: "SELECT type = 'table' FROM pragma_table_list WHERE name = ?1 AND schema = ?2",
    foreign_keys: "SELECT id, `from`, ?2, `table`, `to`, 0 FROM pragma_foreign_key_list(?1, ?2) ORDER BY id, seq",
};

/// Any other primary key in SQLite has an index.
const KEY_IS_ROW_ID: &str = "SELECT NOT EXISTS (SELECT 1 FROM pragma_index_list(?1, ?2) WHERE origin = 'pk')";

const POSTGRES: Queries = Queries {
    tables: "SELECT n.nspname, c.relname, pg_table_is_visible(c.oid), \
            NOT c.relispartition AND n.nspname NOT IN ('pg_catalog', 'information_schema'), c.relkind IN ('v', 'm') \
        FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm')",
    columns: "SELECT a.attname, format_type(a.atttypid, a.atttypmod), NULL, NULL, \
            has_column_privilege(c.oid, a.attnum, 'SELECT'), false \
        FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN pg_namespace n ON n.oid = c.relnamespace \
        WHERE c.relname = $1 AND n.nspname = $2 AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum",
    primary_key: "SELECT a.attname \
        FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid JOIN pg_namespace n ON n.oid = c.relnamespace \
            JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = ANY (k.conkey) \
        WHERE c.relname = $1 AND n.nspname = $2 AND k.contype = 'p' ORDER BY array_position(k.conkey, a.attnum)",
    // A key does not extend to the tables that inherit from its table.
    is_key_enforced: "SELECT c.relkind = 'p' OR (c.relkind = 'r' AND NOT c.relhassubclass) \
        FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.relname = $1 AND n.nspname = $2",
    foreign_keys: "SELECT k.conname, a.attname, tn.nspname, t.relname, ta.attname, to_jsonb(k) ->> 'conperiod' \
        FROM pg_constraint k JOIN pg_class c ON c.oid = k.conrelid JOIN pg_namespace n ON n.oid = c.relnamespace \
            JOIN pg_class t ON t.oid = k.confrelid JOIN pg_namespace tn ON tn.oid = t.relnamespace \
            CROSS JOIN unnest(k.conkey, k.confkey) WITH ORDINALITY AS p(own, target, place) \
            JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = p.own \
            JOIN pg_attribute ta ON ta.attrelid = t.oid AND ta.attnum = p.target \
        WHERE c.relname = $1 AND n.nspname = $2 AND k.contype = 'f' AND k.conparentid = 0 ORDER BY 1, p.place",
};

/// The partition and the name of each foreign key that a partition has and its table lacks.
const KEYS_OF_PARTITIONS: &str = "SELECT part.relname, k.conname \
    FROM pg_constraint k JOIN pg_class part ON part.oid = k.conrelid AND part.relispartition \
        JOIN pg_class c ON c.oid = pg_partition_root(part.oid) JOIN pg_namespace n ON n.oid = c.relnamespace \
    WHERE c.relname = $1 AND n.nspname = $2 AND k.contype = 'f' AND k.conparentid = 0 ORDER BY 1, 2";

const MYSQL: Queries = Queries {
    // To learn a table's type, MariaDB waits for its locks. So a table of another database is treated as a view may be.
    tables: "SELECT table_schema, table_name, CAST(table_schema AS BINARY) = CAST(DATABASE() AS BINARY), \
            table_type NOT IN ('SYSTEM VIEW', 'SEQUENCE'), table_type LIKE '%VIEW' \
        FROM information_schema.tables WHERE table_schema = DATABASE() \
        UNION ALL SELECT table_schema, table_name, 0, table_schema <> 'information_schema', 1 \
        FROM information_schema.tables WHERE NOT CAST(table_schema AS BINARY) <=> CAST(DATABASE() AS BINARY)",
    columns: "SELECT column_name, column_type, CASE WHEN data_type REGEXP 'char|text' \
                AND collation_name REGEXP '^[^_]+_(bin|general|unicode|swedish|0900|uca1400_a)' THEN 'ascii' END, \
            character_set_name, privileges LIKE '%select%', extra LIKE '%INVISIBLE%' \
        FROM information_schema.columns WHERE table_name = ? AND table_schema = ? ORDER BY ordinal_position",
    primary_key: "SELECT column_name FROM information_schema.key_column_usage \
        WHERE table_name = ? AND table_schema = ? AND constraint_name = 'PRIMARY' ORDER BY ordinal_position",
    // Other engines merge tables, or read those of other servers, or have no snapshots.
    is_key_enforced: "SELECT engine = 'InnoDB' FROM information_schema.tables WHERE table_name = ? AND table_schema = ?",
    foreign_keys: "SELECT constraint_name, column_name, \
            referenced_table_schema, referenced_table_name, referenced_column_name, 0 \
        FROM information_schema.key_column_usage \
        WHERE table_name = ? AND table_schema = ? AND referenced_table_name IS NOT NULL ORDER BY 1, ordinal_position",
};

/// MariaDB adds this hidden column to the key of a table that keeps its history. Present rows all have one value in it.
const END_OF_VERSION: &str = "row_end";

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
        let names = table.iter().flat_map(|table| [&table.name, &table.schema]);
        let parameters: Vec<_> = names.cloned().map(Parameter::Text).collect();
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
        let (columns, has_denied_columns) = self.read_columns(name)?;
        let has_column = |name: &str| columns.iter().any(|column| column.name == name);
        let key = self.ask(self.queries().primary_key, Some(name))?;
        let mut primary_key: Vec<Text> = key.iter().flat_map(Batch::rows).map(|row| row.text(0).into()).collect();
        primary_key.retain(|column| column != END_OF_VERSION || has_column(column) || has_denied_columns);
        if !primary_key.iter().all(|column| has_column(column)) {
            primary_key.clear();
        }
        let row_id = format!("SELECT _rowid_ FROM {}", name.sql(self.dialect()));
        let has_row_id = self.dialect() == Dialect::Sqlite && !name.is_view && self.columns_of(&row_id).is_ok();
        let row_order = if has_row_id { vec!["_rowid_".into()] } else { primary_key.clone() };
        Ok(Table { name: name.clone(), columns, has_denied_columns, primary_key, row_order })
    }

    /// The columns that the account may read, and whether there are others.
    fn read_columns(&self, table: &TableName) -> Result<(Vec<Column>, bool)> {
        let dialect = self.dialect();
        let select = |list: &str| self.columns_of(&format!("SELECT {list} FROM {}", table.sql(dialect)));
        // If a table cannot be read at all, the server's own words for that are the best.
        let all = select("*");
        let listed =
            self.ask(self.queries().columns, Some(table)).map_err(|cause| all.clone().err().unwrap_or(cause))?;
        let readable: Vec<_> = listed.iter().flat_map(Batch::rows).filter(|row| flag(*row, 4)).collect();
        let has_denied_columns = all.is_err();
        let mut columns = if !readable.is_empty() && (has_denied_columns || readable.iter().any(|row| flag(*row, 5))) {
            let quoted = |row: &Row<'_>| {
                let mut name = String::new();
                dialect.push_quoted(&mut name, row.text(0));
                name
            };
            select(&readable.iter().map(quoted).join(", "))?
        } else {
            all?
        };
        for row in listed.iter().flat_map(Batch::rows) {
            if let Some(column) = columns.iter_mut().find(|column| column.name == row.text(0)) {
                refine(column, row);
            }
        }
        Ok((columns, has_denied_columns))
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

    /// Whether a table has a primary key that is sure to be spelt differently in each row. In doubt, it has none.
    pub fn has_exact_key(&self, table: &Table) -> bool {
        let key = table.columns.iter().filter(|column| table.primary_key.contains(&column.name)).collect_vec();
        let holds = |sql: &str, about: Option<&TableName>| {
            self.ask(sql, about).is_ok_and(|batches| batches.iter().flat_map(Batch::rows).any(|row| flag(row, 0)))
        };
        if key.is_empty() || !key.iter().all(|column| matches!(column.kind, Kind::Integer | Kind::Uuid)) {
            return false;
        }
        if self.dialect() != Dialect::Sqlite {
            return holds(self.queries().is_key_enforced, Some(&table.name));
        }
        // Only a row id is sure to be an integer. Another key may hold the blob `x'10'` beside the number 10.
        let is_integer = |column: &&Column| {
            let mut name = String::new();
            self.dialect().push_quoted(&mut name, &column.name);
            format!("typeof({name}) = 'integer'")
        };
        let (name, condition) = (table.name.sql(Dialect::Sqlite), key.iter().map(is_integer).join(" AND "));
        holds(SQLITE.is_key_enforced, Some(&table.name))
            && (holds(KEY_IS_ROW_ID, Some(&table.name))
                || holds(&format!("SELECT NOT EXISTS (SELECT 1 FROM {name} WHERE NOT ({condition}))"), None))
    }

    /// The partition and the name of each foreign key that is declared on a partition of the table alone.
    pub fn foreign_keys_of_partitions(&self, table: &TableName) -> Result<Vec<(Text, Text)>> {
        if self.dialect() != Dialect::Postgres {
            return Ok(Vec::new());
        }
        let batches = self.ask(KEYS_OF_PARTITIONS, Some(table))?;
        Ok(batches.iter().flat_map(Batch::rows).map(|row| (row.text(0).into(), row.text(1).into())).collect())
    }

    /// The foreign keys, with every name spelt as its definition has it. One that cannot be followed gets a warning.
    pub fn foreign_keys(&self, table: &Table) -> Result<Vec<ForeignKey>> {
        let batches = self.ask(self.queries().foreign_keys, Some(&table.name))?;
        let rows: Vec<_> = batches.iter().flat_map(Batch::rows).collect();
        let mut keys = Vec::new();
        for parts in rows.chunk_by(|a, b| a.text(0) == b.text(0)) {
            let Some(first) = parts.first() else { continue };
            let leave_out = |cause: &str| {
                let (from, to) = (&table.name.name, first.text(3));
                self.warn(format!("the foreign key from `{from}` to `{to}` is left out: {cause}"));
            };
            if flag(*first, 5) {
                leave_out("it refers to a period, and not to one row");
                continue;
            }
            let target = match self.table(Some(first.text(2)), first.text(3)) {
                Ok(target) => target,
                Err(error) if matches!(Failure::of(&error), Some(Failure::Lost | Failure::Replaced)) => {
                    return Err(error);
                }
                Err(error) => {
                    leave_out(error.message());
                    continue;
                }
            };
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
            } else {
                leave_out("not all of its columns can be read");
            }
        }
        keys.sort_by(|a, b| (&a.columns, &a.target.name.name).cmp(&(&b.columns, &b.target.name.name)));
        Ok(keys)
    }
}

/// Adds what the catalogue knows of a column to what a result shows of it.
fn refine(column: &mut Column, row: Row<'_>) {
    column.declared = row.text(1).into();
    column.is_invisible = flag(row, 5);
    column.equality = match row.text(2) {
        "exact" => Equality::Exact,
        "ascii" => Equality::LooseInAscii,
        _ => column.equality,
    };
    column.repertoire = match row.text(3) {
        "utf8mb4" | "utf16" | "utf16le" | "utf32" => Repertoire::Unicode,
        "utf8" | "utf8mb3" | "ucs2" => Repertoire::Bmp,
        _ => column.repertoire,
    };
}
