//! The sheets of workbooks: xlsx, xlsb, xls and ods. A sheet is read whole.

#[cfg(feature = "sheets")]
mod grid;
#[cfg(feature = "sheets")]
mod reader;
#[cfg(feature = "sheets")]
mod values;
#[cfg(feature = "sheets")]
mod workbook;

#[cfg(feature = "sheets")]
pub use self::reader::rows;
use super::table::HeaderOptions;
use crate::model::Text;

/// What the script says of a workbook.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct SheetOptions {
    pub sheet: Option<SheetChoice>,
    pub header: HeaderOptions,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum SheetChoice {
    Name(Text),
    /// From 1.
    Position(i64),
}

#[cfg(not(feature = "sheets"))]
pub fn rows(
    _: &super::resolver::Resolver,
    location: &super::resolver::Location,
    _: &SheetOptions,
) -> crate::error::Result<crate::model::Sequence> {
    Err(super::resolver::unreadable(location, "this build lacks the feature `sheets`"))
}
