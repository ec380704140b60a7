//! The parquet crate panics on some damaged files. Here such a panic becomes an error, and prints nothing.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use parquet::errors::ParquetError;

use crate::error::Result;
use crate::sources::resolver::unreadable;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Nothing that `work` has touched may be used after it has failed.
pub fn guarded<T>(file: &str, work: impl FnOnce() -> Result<T, ParquetError>) -> Result<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |report| {
            if !IS_GUARDED.get() {
                usual(report);
            }
        }));
    });
    IS_GUARDED.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(false);
    outcome.map_err(|_| unreadable(file, "the Parquet file is damaged"))?.map_err(|cause| match cause {
        ParquetError::NYI(what) => unreadable(file, format_args!("it uses what is not supported: {what}")),
        ParquetError::General(what) => unreadable(file, format_args!("the Parquet file is damaged: {what}")),
        other => unreadable(file, format_args!("the Parquet file is damaged: {other}")),
    })
}
