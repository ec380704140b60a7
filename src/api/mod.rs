//! The public API: scripts, their options, and the values that cross the boundary.
//!
//! The command line and the server are built on this API, and on the `facade` for what it does not offer.

mod compiler;
mod dataset;
pub(crate) mod explain;
#[cfg(feature = "cli")]
pub(crate) mod facade;
mod inputs;
mod node;
mod options;
mod results;
mod script;
mod summary;
#[cfg(test)]
mod testing;
mod value;
#[cfg(feature = "xot")]
mod xot;

pub use self::compiler::Compiler;
pub use self::dataset::Dataset;
pub use self::node::Node;
pub use self::options::{OnBadInput, Options};
pub use self::script::Script;
pub use self::summary::Summary;
pub use self::value::Value;
pub use crate::output::Format;
pub use crate::plan::OnInvalid;
pub use crate::rules::Semantics;
pub use crate::run::Cancellation;
