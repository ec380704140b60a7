//! Where a result goes: formats, deduplication, reports and files.

mod consumer;
mod file;
mod foreign_xml;
mod format;
mod rdf;
mod report;
mod result;
pub mod solutions;
mod unfinished;

pub use self::consumer::{Consumer, Written};
pub use self::file::Destination;
pub use self::format::{Format, RequestedFormat};
pub use self::rdf::{RdfSettings, TypedQuads};
pub use self::report::{RejectTally, write_reject, write_skipped};
pub use self::result::{Output, Totals};
pub use self::unfinished::remove_unfinished_files;
pub use crate::serialize::unwritable;
