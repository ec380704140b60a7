//! Makes our errors of the parquet crate's, and of its panics.

use parquet::errors::ParquetError;

use crate::error::Result;
use crate::sources::panics::unless_it_panics;
use crate::sources::resolver::unreadable;

/// Nothing that `work` has touched may be used after it has failed.
pub fn guarded<T>(file: &str, work: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    unless_it_panics(work).ok_or_else(|| unreadable(file, "the Parquet file is damaged"))?.map_err(
        |cause| match cause {
            ParquetError::NYI(what) => unreadable(file, format_args!("it uses what is not supported: {what}")),
            ParquetError::General(what) => unreadable(file, format_args!("the Parquet file is damaged: {what}")),
            other => unreadable(file, format_args!("the Parquet file is damaged: {other}")),
        },
    )
}
