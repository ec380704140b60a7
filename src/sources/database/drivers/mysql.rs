//! MySQL and MariaDB, through sqlx. A snapshot cannot be shared, so there is one connection.

use std::time::Duration;

use futures_util::TryStreamExt;
use sqlx::mysql::{MySqlConnectOptions, MySqlConnection, MySqlTypeInfo};
use sqlx::{AssertSqlSafe, Column as _, ConnectOptions, Decode, Executor, Row, SqlSafeStr, Statement, Type, TypeInfo};
use tokio::runtime::Runtime;
use url::Url;

use super::blocking::{promptly, runtime};
use crate::sources::database::connection::{BatchSink, Connection, DriverError, Siblings, finish};
use crate::sources::database::{Batch, Column, Datatype, Kind, Parameter};

/// Standard SQL's quotes, `||` and CHAR. The server must also wait for a reader that is busy with earlier rows.
const BEGIN: &str = "SET SESSION time_zone = '+00:00', net_write_timeout = 86400, sql_mode = \
        CONCAT_WS(',', NULLIF(@@sql_mode, ''), 'ANSI_QUOTES,PIPES_AS_CONCAT,PAD_CHAR_TO_FULL_LENGTH'); \
    SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; \
    START TRANSACTION WITH CONSISTENT SNAPSHOT";

struct MySql {
    connection: MySqlConnection,
    runtime: Runtime,
    /// BOOLEAN is only another name for `tinyint(1)`, so the URL has to say which is meant.
    tiny_booleans: bool,
}

pub fn open(url: &Url) -> Result<(Box<dyn Connection>, Siblings), DriverError> {
    let setting = |name| url.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into_owned());
    let mut options = MySqlConnectOptions::from_url(url)?.disable_statement_logging();
    if let Some(user) = setting("user") {
        options = options.username(&user);
    }
    if let (None, Some(password)) = (url.password(), setting("password").or_else(|| std::env::var("MYSQL_PWD").ok())) {
        options = options.password(&password);
    }
    let runtime = runtime()?;
    let mut connection = promptly(&runtime, options.connect())?;
    runtime.block_on(connection.execute(BEGIN))?;
    let tiny_booleans = setting("tinyint1").is_some_and(|meaning| meaning == "boolean");
    Ok((Box::new(MySql { connection, runtime, tiny_booleans }), Box::new(|| None)))
}

/// How a column is laid out in the binary protocol.
#[derive(Clone, Copy)]
enum Layout {
    Integer { unsigned: bool, boolean: bool },
    Bits { boolean: bool },
    Other(Kind),
}

impl Layout {
    fn of(info: &MySqlTypeInfo, tiny_booleans: bool) -> Self {
        let unsigned = <u64 as Type<sqlx::MySql>>::compatible(info);
        let is_text = <str as Type<sqlx::MySql>>::compatible(info);
        match info.name() {
            "BOOLEAN" => Self::Integer { unsigned, boolean: tiny_booleans },
            "YEAR" => Self::Integer { unsigned: true, boolean: false },
            name if name.contains("INT") => Self::Integer { unsigned, boolean: false },
            "BIT" => Self::Bits { boolean: has_width_one(info) },
            "DECIMAL" => Self::Other(Kind::Decimal),
            "FLOAT" => Self::Other(Kind::Float),
            "DOUBLE" => Self::Other(Kind::Double),
            "DATE" => Self::Other(Kind::Date),
            "TIME" => Self::Other(Kind::Time),
            "DATETIME" | "TIMESTAMP" => Self::Other(Kind::DateTime),
            "JSON" | "ENUM" | "SET" => Self::Other(Kind::Text),
            _ if is_text => Self::Other(Kind::Text),
            _ => Self::Other(Kind::Binary),
        }
    }

    fn kind(self) -> Kind {
        match self {
            Self::Integer { boolean: true, .. } | Self::Bits { boolean: true } => Kind::Boolean,
            Self::Integer { .. } | Self::Bits { .. } => Kind::Integer,
            Self::Other(kind) => kind,
        }
    }
}

/// The server sends each column's width, but sqlx keeps it in a private field that only `Debug` shows.
///
/// Nothing else tells `bit(1)` from `bit(8)`: both come as one byte, and a computed column is in no catalogue. sqlx's
/// `offline` feature would serialise the field, but it breaks the build of any other sqlx driver that lacks the feature.
fn has_width_one(info: &MySqlTypeInfo) -> bool {
    format!("{info:?}").contains("max_size: Some(1)")
}

impl MySql {
    /// The columns of a query and the number of its parameters. The connection keeps the prepared statement.
    fn prepare(&mut self, sql: &str) -> Result<sqlx::mysql::MySqlStatement, DriverError> {
        let statement = self.runtime.block_on(self.connection.prepare(AssertSqlSafe(sql).into_sql_str()))?;
        if statement.columns().is_empty() { Err(DriverError::not_a_query()) } else { Ok(statement) }
    }
}

impl Connection for MySql {
    /// MariaDB and MySQL each have their own setting.
    fn limit_time(&mut self, limit: Duration) -> Result<(), DriverError> {
        let mut set = |setting| self.runtime.block_on(self.connection.execute(AssertSqlSafe(format!("SET {setting}"))));
        set(format!("max_statement_time = {}", limit.as_secs_f64()))
            .or_else(|_| set(format!("max_execution_time = {}", limit.as_millis().max(1))))?;
        Ok(())
    }

    fn describe(&mut self, sql: &str) -> Result<Vec<Column>, DriverError> {
        let statement = self.prepare(sql)?;
        let columns = statement.columns().iter().map(|column| {
            let info = column.type_info();
            Column::new(column.name(), info.name(), Layout::of(info, self.tiny_booleans).kind())
        });
        Ok(columns.collect())
    }

    fn query(&mut self, sql: &str, parameters: &[Parameter], sink: BatchSink<'_>) -> Result<(), DriverError> {
        let statement = self.prepare(sql)?;
        DriverError::check_parameters(
            statement.parameters().and_then(|count| count.right()).unwrap_or(0),
            parameters.len(),
        )?;
        let query = parameters.iter().fold(statement.query(), |query, parameter| match parameter {
            Parameter::Null => query.bind(None::<&str>),
            Parameter::Integer(number) => query.bind(*number),
            Parameter::Double(number) => query.bind(*number),
            Parameter::Boolean(flag) => query.bind(*flag),
            Parameter::Decimal(text) | Parameter::Text(text) => query.bind(text.as_str()),
            Parameter::Bytes(bytes) => query.bind(&**bytes),
        });
        self.runtime.block_on(async {
            let (mut layouts, mut batch) = (Vec::new(), Batch::default());
            let mut rows = query.fetch(&mut self.connection);
            while let Some(row) = rows.try_next().await? {
                // Types that depend on the parameters are only known now.
                if layouts.is_empty() {
                    layouts
                        .extend(row.columns().iter().map(|column| Layout::of(column.type_info(), self.tiny_booleans)));
                    batch = Batch::new(layouts.len());
                }
                for (index, &layout) in layouts.iter().enumerate() {
                    // Unlike `is_null`, this does not take a zero date for NULL.
                    match <&[u8] as Decode<'_, sqlx::MySql>>::decode(row.try_get_raw(index)?) {
                        Ok(bytes) => push(&mut batch, bytes, layout),
                        Err(_) => batch.push_null(),
                    }
                }
                if batch.take_if_full().is_some_and(|full| sink(full).is_break()) {
                    return Ok(());
                }
            }
            finish(batch, sink);
            Ok(())
        })
    }
}

/// The unsigned little-endian number in a range of bytes, of which any may be left out at the end.
fn field(bytes: &[u8], range: std::ops::Range<usize>) -> u64 {
    range.rev().fold(0, |number, index| number << 8 | u64::from(bytes.get(index).copied().unwrap_or(0)))
}

#[inline]
fn push(batch: &mut Batch, bytes: &[u8], layout: Layout) {
    let at = |range| field(bytes, range);
    let width = bytes.len().clamp(1, 8);
    let date = || format!("{:04}-{:02}-{:02}", at(1..3), at(3..4), at(4..5));
    let (text, datatype) = match layout {
        Layout::Integer { boolean: true, .. } | Layout::Bits { boolean: true } if at(0..width) <= 1 => {
            return batch.push_boolean(at(0..width) == 1);
        }
        Layout::Integer { unsigned: true, .. } => return batch.push_integer(at(0..width)),
        Layout::Integer { .. } => {
            let unused = 64 - 8 * width;
            return batch.push_integer((at(0..width) << unused).cast_signed() >> unused);
        }
        Layout::Bits { .. } => {
            return batch.push_integer(bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)));
        }
        Layout::Other(Kind::Float) => return batch.push_double(f32::from_bits(at(0..4) as u32)),
        Layout::Other(Kind::Double) => return batch.push_double(f64::from_bits(at(0..8))),
        Layout::Other(Kind::Decimal) => return batch.push_decimal(&String::from_utf8_lossy(bytes)),
        Layout::Other(Kind::Binary) => return batch.push_binary(bytes),
        Layout::Other(Kind::Date) => (date(), Datatype::Date),
        Layout::Other(Kind::DateTime) => {
            (format!("{} {}", date(), clock(at(5..6), at(6..7), at(7..8), at(8..12))), Datatype::DateTime)
        }
        Layout::Other(Kind::Time) => {
            let sign = if at(1..2) == 0 { "" } else { "-" };
            (format!("{sign}{}", clock(at(2..6) * 24 + at(6..7), at(7..8), at(8..9), at(9..13))), Datatype::Time)
        }
        Layout::Other(_) => return batch.push_text(bytes),
    };
    batch.push_moment(&text, datatype, Datatype::InvalidMoment);
}

fn clock(hours: u64, minutes: u64, seconds: u64, microseconds: u64) -> String {
    match microseconds {
        0 => format!("{hours:02}:{minutes:02}:{seconds:02}"),
        _ => format!("{hours:02}:{minutes:02}:{seconds:02}.{microseconds:06}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Needs no server, so an upgrade of sqlx that hides the width fails in any run of the tests.
    #[test]
    fn sqlx_shows_the_width_of_a_column() {
        assert!(has_width_one(&<bool as Type<sqlx::MySql>>::type_info()));
        assert!(!has_width_one(&<u8 as Type<sqlx::MySql>>::type_info()));
    }
}
