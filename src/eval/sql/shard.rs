//! Which rows of a scan are a shard's.

use super::resolve::Resolved;
use crate::error::Result;
use crate::plan::Shard;
use crate::sources::database::{Batch, Database, Datatype, Table};

pub enum Share {
    /// Those that pass these tests in the database.
    Where(Vec<String>),
    /// Every shard reads all rows, and picks its own by their values.
    Picked,
    Nothing,
}

impl Share {
    pub fn of(shard: Shard, resolved: &Resolved, database: &Database) -> Result<Self> {
        // Under DISTINCT, two ranges could give the same row.
        if let Some(table) = resolved.first_table.as_deref().filter(|_| !resolved.distinct)
            && let Some(key) = range_key(table)
        {
            return key_range(shard, table, key, database).map(Self::Where);
        }
        Ok(match is_repeatable(&resolved.from) {
            true => Self::Picked,
            false if shard.has_content([resolved.from.as_str()].into_iter()) => Self::Where(Vec::new()),
            false => Self::Nothing,
        })
    }
}

/// Doubles are left out, since a server may add up a sum in any order.
pub fn pick(shard: Shard, batch: &Batch, width: usize) -> Batch {
    let mut picked = Batch::new(width);
    for row in batch.rows() {
        let values = (0..width).filter_map(|column| row.get(column));
        if shard.has_content(values.filter(|value| value.datatype != Datatype::Double).map(|value| value.text)) {
            picked.push_row(row);
        }
    }
    picked
}

/// An indexed column that is never NULL, and that is compared in the order that it is sorted in.
fn range_key(table: &Table) -> Option<&str> {
    let key = table.row_order.first()?;
    let is_sound = match table.columns.iter().find(|column| column.name.eq_ignore_ascii_case(key)) {
        Some(column) => {
            table.primary_key.contains(&column.name)
                && !["enum(", "set("].iter().any(|kind| column.declared.starts_with(kind))
        }
        None => true,
    };
    is_sound.then_some(key)
}

/// The ranges hold equal numbers of rows, however the keys are spread. The database finds their edges itself.
fn key_range(shard: Shard, table: &Table, key: &str, database: &Database) -> Result<Vec<String>> {
    let (key, table) = (database.dialect().quote(key), table.name.sql(database.dialect()));
    let counted = database.fetch(&format!("SELECT count(*) FROM {table}"), &[])?.next().transpose()?;
    let rows = shard.range(counted.and_then(|batch| batch.row(0).text(0).parse().ok()).unwrap_or(0));
    let edge =
        |operator, row| format!("t0.{key} {operator} (SELECT {key} FROM {table} ORDER BY {key} LIMIT 1 OFFSET {row})");
    let (lower, upper) =
        ((!shard.is_first()).then(|| edge(">=", rows.start)), (!shard.is_last()).then(|| edge("<", rows.end)));
    Ok(lower.into_iter().chain(upper).collect())
}

/// Whether a query has none of the words that let it give other values when it is run again.
fn is_repeatable(query: &str) -> bool {
    const UNSTEADY: &str = "now sysdate curtime timeofday unixepoch localtime localtimestamp current_time \
        current_timestamp clock_timestamp statement_timestamp transaction_timestamp utc_time utc_timestamp \
        unix_timestamp rand random randomblob uuid uuid_short uuidv4 uuidv7 gen_random_uuid uuid_generate_v1 \
        uuid_generate_v4 nextval over limit fetch tablesample group_concat string_agg array_agg json_agg jsonb_agg \
        xmlagg json_arrayagg json_group_array";
    let mut words = query.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    !words.any(|word| UNSTEADY.split(' ').any(|sign| word.eq_ignore_ascii_case(sign)))
}
