//! Values: atomics, node trees, RDF terms and sequences.

pub mod name;

pub use name::{QName, namespace};

/// An immutable string that is cheap to clone and needs no allocation when short.
pub type Text = ecow::EcoString;
