//! The public API: scripts, their options, and the values that cross the boundary.

mod compiler;
mod dataset;
pub(crate) mod explain;
mod node;
pub(crate) mod options;
mod results;
pub(crate) mod script;
mod value;

pub use self::compiler::Compiler;
pub use self::dataset::Dataset;
pub use self::node::Node;
pub use self::options::Options;
pub use self::script::{Script, Summary};
pub use self::value::Value;
