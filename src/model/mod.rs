//! Values: atomics, node trees, RDF terms and sequences.

mod array;
pub mod atomic;
mod byte_set;
pub mod bytes;
pub mod collation;
mod decimal_format;
mod function;
pub mod item;
mod kinds;
pub mod map;
pub mod name;
pub mod named;
pub mod rdf12;
mod sequence;
mod stack;
mod statics;
pub mod term;
mod tree;
pub mod types;
pub mod uri;

pub use array::Array;
pub use atomic::{Atomic, AtomicType};
pub use byte_set::{ByteSet, LANES};
pub use collation::Collation;
pub use decimal_format::DecimalFormat;
pub use function::Function;
pub use item::Item;
pub use kinds::Kinds;
pub use map::{Map, RowSource};
pub use name::{QName, namespace};
pub use sequence::{Sequence, SequenceBuilder};
pub use stack::with_stack;
pub use statics::StaticContext;
pub use term::TermItem;
pub use tree::{
    Axis, Binding, Delegate, EventLog, ExcerptNames, Mark, NameId, NamespaceStack, Node, NodeKind, NodeRef, Origin,
    OwnHandle, Receiver, Role, StartTag, TreeBuilder, WeakNode,
};

/// An immutable string that is cheap to clone and needs no allocation when short.
pub type Text = ecow::EcoString;
