//! What a clause looks up in an index. A value is a key only if the index is known to find what the database would.

use smallvec::{SmallVec, smallvec};

use super::coerce::{Candidate, Coercion, comparable_instant};
use super::query::value_of;
use super::resolve::{Lookup, Resolved};
use crate::error::Result;
use crate::model::Sequence;
use crate::plan::sql::{ComparedAs, Field, Operator};
use crate::sources::database::{Column, Dialect, Equality, Key, Kind, Parameter};

/// With more combinations of key values than this, the database is asked instead of the index.
const MOST_KEYS: usize = 1 << 20;

/// SQLite compares decimals as doubles, which tell apart this many digits.
pub const LONGEST_DECIMAL: usize = 15;

/// MySQL rounds a value that has more digits after the point.
const LONGEST_DECIMAL_IN_MYSQL: usize = 30;

impl Resolved {
    /// What to look up in the index over [`index_query`](Self::index_query). Gives nothing if the database must be
    /// asked.
    pub fn keys(&self, inputs: &[Sequence]) -> Result<Option<SmallVec<[Key; 2]>>> {
        let mut keys: SmallVec<[Key; 2]> = smallvec![Key::default()];
        for Lookup { field: Field { column, .. }, input } in &self.lookups {
            let prefixes = std::mem::take(&mut keys);
            for item in value_of(inputs, *input) {
                let candidates = Coercion { column, operator: Operator::Equal, dialect: self.dialect }.of(&item)?;
                let may_be_converted = may_be_converted(&candidates, column, self.dialect);
                for candidate in candidates {
                    if candidate.value.compared_as == ComparedAs::Known(false) {
                        continue;
                    }
                    let Some((parameter, kind)) = as_key(candidate, column, self.dialect) else { return Ok(None) };
                    for prefix in &prefixes {
                        match prefix.and_parameter(&parameter, kind, may_be_converted) {
                            Some(key) if keys.len() < MOST_KEYS => keys.push(key),
                            _ => return Ok(None),
                        }
                    }
                }
            }
        }
        // Under DISTINCT, rows that differ only in their keys would come once for each key.
        Ok((!self.select.distinct || keys.len() <= 1).then_some(keys))
    }
}

/// How the values of a column are to be made into keys. An index has SQLite's values as they are stored.
pub fn kind_of_keys(column: &Column, dialect: Dialect) -> Kind {
    match column.kind {
        Kind::Char(_) if dialect == Dialect::Sqlite && column.equality != Equality::Exact => Kind::Text,
        other => other,
    }
}

fn as_key(Candidate { value, if_refused }: Candidate, column: &Column, dialect: Dialect) -> Option<(Parameter, Kind)> {
    if let Some(instant) = comparable_instant(&value, column.kind, dialect) {
        return Some((Parameter::Text(instant), Kind::Text));
    }
    let kind = match (value.compared_as, &value.parameter, column.kind) {
        // A text that a row has is one that the server takes. Of any other type, it may be another spelling.
        _ if if_refused.is_some() && !column.kind.is_textual() => return None,
        (_, Parameter::Decimal(digits), _) if dialect == Dialect::Sqlite && digits.len() > LONGEST_DECIMAL => {
            return None;
        }
        (_, Parameter::Decimal(digits), _) if dialect == Dialect::MySql && digits.len() > LONGEST_DECIMAL_IN_MYSQL => {
            return None;
        }
        // Whether trailing spaces count is then up to the collation.
        (ComparedAs::Native, _, Kind::Char(_)) if column.equality != Equality::Exact => Kind::Text,
        (ComparedAs::Native, _, kind) => kind,
        (ComparedAs::Text, ..) if dialect == Dialect::Sqlite => Kind::Text,
        _ => return None,
    };
    Some((value.parameter, kind))
}

/// Whether SQLite may turn a number into a text or the reverse, and so find a value that is not among the candidates.
fn may_be_converted(candidates: &[Candidate], column: &Column, dialect: Dialect) -> bool {
    let has_no_affinity = column.equality == Equality::Exact && column.declared.is_empty();
    let has_both_forms = || match candidates {
        [number, text] => matches!((&number.value.parameter, &text.value.parameter),
            (Parameter::Integer(number), Parameter::Text(text)) if itoa::Buffer::new().format(*number) == text),
        _ => false,
    };
    dialect == Dialect::Sqlite && !has_no_affinity && !has_both_forms()
}
