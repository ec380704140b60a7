//! Values: atomics, node trees, RDF terms and sequences.

mod array;
pub mod atomic;
pub mod collation;
mod decimal_format;
mod function;
pub mod item;
pub mod map;
pub mod name;
pub mod named;
pub mod rdf12;
mod sequence;
mod statics;
pub mod term;
mod tree;
pub mod types;
pub mod uri;

pub use array::Array;
pub use atomic::{Atomic, AtomicType};
pub use collation::Collation;
pub use decimal_format::DecimalFormat;
pub use function::Function;
pub use item::Item;
pub use map::{Map, RowSource};
pub use name::{QName, namespace};
pub use sequence::{Sequence, SequenceBuilder};
pub use statics::StaticContext;
pub use term::TermItem;
pub use tree::{
    Axis, Binding, NameId, NamespaceStack, Node, NodeKind, Origin, Receiver, Role, StartTag, TreeBuilder, WeakNode,
};

/// An immutable string that is cheap to clone and needs no allocation when short.
pub type Text = ecow::EcoString;

/// Runs one level of a recursion whose depth the input decides, growing the stack if it is nearly used up.
#[inline]
pub fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 * 1024, 4 * 1024 * 1024, level)
}
