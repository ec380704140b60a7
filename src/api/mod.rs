//! What only the library needs: values that cross its boundary, custom functions, and other ways to take a result.

mod compiler;
mod dataset;
mod node;
mod results;
mod value;

pub use self::compiler::Compiler;
pub use self::dataset::Dataset;
pub use self::node::Node;
pub use self::value::Value;
