//! Values on disk, for the sorts, groups and joins that do not fit in their share of the memory limit.

mod codec;
mod file;
mod nodes;
mod weight;

pub use self::codec::Codec;
pub use self::file::{SpillFile, SpillReader, damaged};
pub use self::weight::Scales;
