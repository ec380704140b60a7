//! What the keys and probes of a join are compared as, and the codes by which an index finds them.

use xxhash_rust::xxh3::xxh3_64;

use crate::model::atomic::{Comparer, Comparison, Timezone, collapse_space, ordered_bits, try_parse_double};
use crate::model::{Atomic, AtomicType, Collation};
use crate::plan::Candidates;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Domain {
    Text,
    Number,
    Other(AtomicType),
}

impl Domain {
    pub fn of(value: &Atomic) -> Self {
        match value {
            _ if value.as_str().is_some() => Self::Text,
            _ if value.is_numeric() => Self::Number,
            _ => Self::Other(value.type_of().primitive()),
        }
    }

    /// A code that equal values share. For `<` and `>` it keeps the order of numbers, and for `=` it is a hash.
    /// Nothing if the comparison would not be in this domain.
    #[inline]
    pub fn code(self, value: &Atomic, join: &Candidates, timezone: Timezone) -> Option<u64> {
        let code = match (self, value) {
            (Self::Text, _) => return value.as_str().map(code_of_text),
            (Self::Number, Atomic::Untyped(text)) if join.is_general => ordered_bits(try_parse_double(text)?),
            // A float rounds what it is compared with.
            (Self::Number, Atomic::Float(_)) => return None,
            (Self::Number, _) => ordered_bits(value.to_f64()?),
            (Self::Other(kind), _) if value.type_of().primitive() == kind => {
                Comparer { collation: &Collation::default(), timezone }.hash(value)
            }
            (Self::Other(_), _) => return None,
        };
        Some(if join.comparison == Comparison::Equal { xxh3_64(&code.to_le_bytes()) } else { code })
    }
}

/// The spaces of untyped text are collapsed when it is compared with a URI.
#[inline]
pub fn code_of_text(text: &str) -> u64 {
    xxh3_64(collapse_space(text).as_bytes())
}
