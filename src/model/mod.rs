//! Values: atomics, node trees, RDF terms and sequences.

pub mod atomic;
pub mod collation;
pub mod name;

pub use atomic::{Atomic, AtomicType};
pub use collation::Collation;
pub use name::{QName, namespace};

/// An immutable string that is cheap to clone and needs no allocation when short.
pub type Text = ecow::EcoString;
