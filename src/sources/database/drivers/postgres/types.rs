//! What the columns of a result are. The server reports a domain as the type that it is built on.

use itertools::Itertools;
use postgres_protocol::Oid;
use postgres_protocol::message::backend::Field;

use super::values::Format;
use super::wire::Wire;
use crate::sources::database::connection::DriverError;
use crate::sources::database::{Column, Equality, Kind, Repertoire};

// The built-in types have the same numbers on every server.
const BOOL: Oid = 16;
const BYTEA: Oid = 17;
const NAME: Oid = 19;
const INT8: Oid = 20;
const INT2: Oid = 21;
const INT4: Oid = 23;
const TEXT: Oid = 25;
const FLOAT4: Oid = 700;
const FLOAT8: Oid = 701;
const BPCHAR: Oid = 1042;
const VARCHAR: Oid = 1043;
const DATE: Oid = 1082;
const TIME: Oid = 1083;
const TIMESTAMP: Oid = 1114;
pub const TIMESTAMPTZ: Oid = 1184;
const INTERVAL: Oid = 1186;
const TIMETZ: Oid = 1266;
const NUMERIC: Oid = 1700;
const UUID: Oid = 2950;

pub struct ResultColumn {
    name: String,
    type_oid: Oid,
    /// The table or view that the column comes from, and its number there. Both are 0 for a computed column.
    origin: (Oid, i16),
}

impl From<&Field<'_>> for ResultColumn {
    fn from(field: &Field<'_>) -> Self {
        Self {
            name: field.name().to_owned(),
            type_oid: field.type_oid(),
            origin: (field.table_oid(), field.column_id()),
        }
    }
}

impl ResultColumn {
    fn kind(&self) -> Kind {
        match self.type_oid {
            INT2 | INT4 | INT8 => Kind::Integer,
            NUMERIC => Kind::Decimal,
            FLOAT4 => Kind::Float,
            FLOAT8 => Kind::Double,
            BOOL => Kind::Boolean,
            DATE => Kind::Date,
            TIME | TIMETZ => Kind::Time,
            TIMESTAMP => Kind::DateTime,
            TIMESTAMPTZ => Kind::Instant,
            BYTEA => Kind::Binary,
            // The server does the padding.
            BPCHAR => Kind::Char(0),
            TEXT | VARCHAR | NAME => Kind::Text,
            UUID => Kind::Uuid,
            _ => Kind::Other,
        }
    }

    pub fn format(&self, trims_char: bool) -> Format {
        match self.kind() {
            Kind::Integer => Format::Integer,
            Kind::Decimal => Format::Decimal,
            Kind::Float | Kind::Double => Format::Float,
            Kind::Boolean => Format::Boolean,
            Kind::Date => Format::Date,
            Kind::Time => Format::Time,
            Kind::DateTime => Format::Timestamp { zone: "" },
            Kind::Instant => Format::Timestamp { zone: "Z" },
            Kind::Binary => Format::Bytes,
            Kind::Char(_) if trims_char => Format::Trimmed,
            _ if self.type_oid == INTERVAL => Format::Interval,
            _ => Format::Text,
        }
    }
}

/// Asks the catalogue for the name of each type, and for what equality means in each column.
///
/// Nothing tells the collation of a computed column, so it counts as deterministic only if all collations are.
pub fn describe(wire: &mut Wire, columns: &[ResultColumn]) -> Result<Vec<Column>, DriverError> {
    let list = |part: fn(&ResultColumn) -> i64| columns.iter().map(part).join(",");
    let facts = wire.simple_query(&format!(
        "SELECT format_type(c.type, -1), t.typtype, \
            CASE WHEN a.attrelid IS NULL THEN NOT EXISTS (SELECT FROM pg_collation WHERE NOT collisdeterministic) \
                ELSE l.collisdeterministic IS NOT FALSE END \
        FROM unnest('{{{}}}'::oid[], '{{{}}}'::oid[], '{{{}}}'::int[]) \
                WITH ORDINALITY AS c(type, relation, number, place) \
            LEFT JOIN pg_type t ON t.oid = c.type \
            LEFT JOIN pg_attribute a ON a.attrelid = c.relation AND a.attnum = c.number \
            LEFT JOIN pg_collation l ON l.oid = a.attcollation \
        ORDER BY place",
        list(|column| column.type_oid.into()),
        list(|column| column.origin.0.into()),
        list(|column| column.origin.1.into()),
    ))?;
    let repertoire = if wire.has_unicode { Repertoire::Unicode } else { Repertoire::Unknown };
    let describe = |(column, facts): (&ResultColumn, Vec<String>)| {
        let (type_name, class, is_deterministic) = facts.into_iter().collect_tuple().unwrap_or_default();
        let kind = if class == "e" { Kind::Enum } else { column.kind() };
        let equality = match kind {
            // A longer text is cut to fit a name.
            _ if column.type_oid == NAME => Equality::Unknown,
            Kind::Text | Kind::Char(_) if is_deterministic != "t" => Equality::Unknown,
            Kind::Other => Equality::Unknown,
            _ => Equality::Exact,
        };
        Column { equality, repertoire, is_composite: class == "c", ..Column::new(&column.name, &type_name, kind) }
    };
    Ok(columns.iter().zip(facts).map(describe).collect())
}
