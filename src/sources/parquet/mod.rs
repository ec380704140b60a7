//! Parquet files. The parquet crate decodes the pages of each column, and the rows are put together here: the crate's
//! own rows lose nanoseconds and time zones, and cannot be built on other threads.

#[cfg(feature = "parquet")]
mod arrow_schema;
#[cfg(feature = "parquet")]
mod columns;
#[cfg(feature = "parquet")]
mod file;
#[cfg(feature = "parquet")]
mod guard;
#[cfg(feature = "parquet")]
mod pages;
#[cfg(feature = "parquet")]
mod reader;
#[cfg(feature = "parquet")]
mod rows;
#[cfg(feature = "parquet")]
mod schema;
#[cfg(feature = "parquet")]
mod values;

use std::sync::Arc;

#[cfg(not(feature = "parquet"))]
pub use self::absent::{Batch, open};
#[cfg(feature = "parquet")]
pub use self::{reader::open, rows::Batch};
use crate::model::Text;

/// What the script says of a Parquet file.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ParquetOptions {
    /// The only columns to read.
    pub columns: Option<Vec<Text>>,
    /// Those that the script looks up in the rows.
    pub requested_columns: Arc<[Text]>,
}

#[cfg(not(feature = "parquet"))]
mod absent {
    use super::ParquetOptions;
    use crate::error::Result;
    use crate::model::Sequence;
    use crate::run::BadInput;
    use crate::sources::resolver::{Location, Resolver, unreadable};

    pub enum Batch {}

    impl Batch {
        pub fn rows(self, _: &BadInput) -> Result<Sequence> {
            match self {}
        }
    }

    pub fn open(
        _: &Resolver,
        file: &Location,
        _: &ParquetOptions,
        _: usize,
    ) -> Result<std::iter::Empty<Result<Batch>>> {
        Err(unreadable(file, "this build lacks the feature `parquet`"))
    }
}
