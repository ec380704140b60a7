//! Built-in functions, as calls refer to them.

use std::fmt;
use std::sync::Arc;

use crate::functions::{Effects, Implementation};
use crate::model::types::{SequenceType, Signature};
use crate::model::{QName, namespace};

/// One arity of a built-in function.
pub struct BuiltinFunction {
    pub name: QName,
    pub signature: Arc<Signature>,
    /// For each parameter, whether only the string value counts.
    pub takes_text: Vec<bool>,
    /// The last argument, where this arity leaves it to the focus.
    pub implied: Option<Implied>,
    pub effects: Effects,
    pub run: Implementation,
    pub intrinsic: Option<Intrinsic>,
}

/// A function that the evaluator also knows itself, because scripts call it so often.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Intrinsic {
    Concat,
    Contains,
    Count,
    Empty,
    EndsWith,
    Exists,
    Not,
    StartsWith,
}

impl Intrinsic {
    pub fn named(name: &QName) -> Option<Self> {
        Some(match name.local().as_str() {
            _ if name.namespace() != namespace::FN => return None,
            "concat" => Self::Concat,
            "contains" => Self::Contains,
            "count" => Self::Count,
            "empty" => Self::Empty,
            "ends-with" => Self::EndsWith,
            "exists" => Self::Exists,
            "not" => Self::Not,
            "starts-with" => Self::StartsWith,
            _ => return None,
        })
    }
}

#[derive(Clone)]
pub enum Implied {
    ContextItem(SequenceType),
    ContextString,
}

impl BuiltinFunction {
    /// The local name, if it is in the standard namespace.
    pub fn standard_name(&self) -> Option<&str> {
        (self.name.namespace() == namespace::FN).then(|| self.name.local().as_str())
    }

    pub fn uses_focus(&self) -> bool {
        self.effects.contains(Effects::USES_FOCUS)
    }
}

impl fmt::Debug for BuiltinFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{}", self.name, self.signature.parameters.len())
    }
}
