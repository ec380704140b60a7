//! The syntax tree of XQuery with XSPARQL's additions. Names are as written.

mod expression;
mod prolog;
mod template;
mod types;

use std::fmt;

pub use expression::*;
pub use prolog::*;
pub use template::*;
pub use types::*;

use crate::error::Span;
use crate::model::Text;

#[derive(Clone, Debug)]
pub struct Name {
    pub qualifier: Qualifier,
    pub local: Text,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Qualifier {
    None,
    Prefix(Text),
    /// `Q{uri}`
    Uri(Text),
}

impl Name {
    /// `local` or `prefix:local`.
    pub fn lexical(written: &str, span: Span) -> Self {
        match written.split_once(':') {
            Some((prefix, local)) => Self { qualifier: Qualifier::Prefix(prefix.into()), local: local.into(), span },
            None => Self { qualifier: Qualifier::None, local: written.into(), span },
        }
    }

    /// The name, if it has no prefix or URI.
    pub fn as_ncname(&self) -> Option<&Text> {
        (self.qualifier == Qualifier::None).then_some(&self.local)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.qualifier {
            Qualifier::None => f.write_str(&self.local),
            Qualifier::Prefix(prefix) => write!(f, "{prefix}:{}", self.local),
            Qualifier::Uri(uri) => write!(f, "Q{{{uri}}}{}", self.local),
        }
    }
}

/// A string literal's value.
#[derive(Clone, Debug)]
pub struct Quoted {
    pub text: Text,
    pub span: Span,
}
