//! What CSV files and the sheets of workbooks have in common: a header somewhere near the top, and rows under it.

mod header;
mod odd_rows;

use rustc_hash::FxHashSet;

pub use self::header::{Header, HeaderOptions, SampleRow};
pub use self::odd_rows::{warn_of_header, warn_of_last_rows};
use crate::model::Atomic;

/// A column that has no heading of its own is keyed by its position from 1, so that no cell is lost.
pub fn keys_of<'r>(header: &'r SampleRow<'_>) -> Vec<Atomic> {
    let mut seen = FxHashSet::default();
    let key = |(position, heading): (usize, &'r str)| match !heading.is_empty() && seen.insert(heading) {
        true => Atomic::string(heading),
        false => position.into(),
    };
    (1..).zip(header.headings()).map(key).collect()
}
