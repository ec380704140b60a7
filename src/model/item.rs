//! Items: the members of a sequence.

use std::any::Any;
use std::borrow::Cow;
use std::sync::Arc;

use oxrdf::{Quad, Term};

use super::{Array, Atomic, Function, Map, Node, TermItem, Text, term};
use crate::error::{Code, Error, Result, bail, error};

#[derive(Clone, Debug)]
pub enum Item {
    Atomic(Atomic),
    Node(Node),
    Term(TermItem),
    Quad(Arc<Quad>),
    Function(Function),
    Map(Map),
    Array(Array),
    Handle(Handle),
}

/// Something of the evaluator's own in a variable that no script can name, such as the dataset of a SPARQL clause.
///
/// As an item it is captured by closures and carried through `order by`, as the value of any variable is.
#[derive(Clone, Debug)]
pub struct Handle(Arc<Box<dyn Any + Send + Sync>>);

impl Handle {
    pub fn new(target: impl Any + Send + Sync) -> Self {
        // The box keeps the pointer thin, and with it every item.
        Self(Arc::new(Box::new(target)))
    }

    pub fn target<T: Any>(&self) -> Option<&T> {
        self.0.downcast_ref()
    }
}

impl Item {
    pub fn string(text: impl Into<Text>) -> Self {
        Self::Atomic(Atomic::string(text))
    }

    pub fn as_atomic(&self) -> Option<&Atomic> {
        if let Self::Atomic(atomic) = self { Some(atomic) } else { None }
    }

    pub fn as_node(&self) -> Option<&Node> {
        if let Self::Node(node) = self { Some(node) } else { None }
    }

    /// The string value, where it is already there to borrow.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Atomic(atomic) => atomic.as_str(),
            Self::Node(node) => Some(node.string_value()),
            Self::Term(value) => Some(term::string_value(value)),
            _ => None,
        }
    }

    /// What `fn:string` gives.
    #[inline]
    pub fn string_value(&self) -> Result<Cow<'_, str>> {
        match (self.as_str(), self) {
            (Some(text), _) => Ok(Cow::Borrowed(text)),
            (None, Self::Atomic(atomic)) => Ok(Cow::Owned(atomic.to_string())),
            _ => bail!(Code::FOTY0014, "{} has no string value", self.describe()),
        }
    }

    /// The string value as a [`Text`], shared with an atomic string rather than copied.
    pub fn to_text(&self) -> Result<Text> {
        match self {
            Self::Atomic(atomic) => Ok(atomic.to_text()),
            other => Ok(other.string_value()?.as_ref().into()),
        }
    }

    /// The typed value of anything but an array, which may have several.
    #[inline]
    pub fn typed_value(&self) -> Result<Atomic> {
        match self {
            Self::Atomic(atomic) => Ok(atomic.clone()),
            Self::Node(node) => Ok(node.typed_value()),
            Self::Term(value) => Ok(term::typed_value(value)),
            _ => Err(self.not_atomizable()),
        }
    }

    pub fn not_atomizable(&self) -> Error {
        error!(Code::FOTY0013, "{} has no typed value", self.describe())
    }

    /// Visits this item or, if it is an array, the items nested in it.
    pub fn flatten(&self, visit: &mut dyn FnMut(&Item) -> Result<()>) -> Result<()> {
        let Self::Array(array) = self else { return visit(self) };
        super::with_stack(|| array.members().iter().flatten().try_for_each(|item| item.flatten(visit)))
    }

    /// Whether it is quick to tell that nothing can tell the two apart.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Node(a), Self::Node(b)) => a == b,
            (Self::Term(a), Self::Term(b)) => a == b && a.is_computed() == b.is_computed(),
            (Self::Quad(a), Self::Quad(b)) => a == b,
            (Self::Function(a), Self::Function(b)) => a.is_same(b),
            (Self::Map(a), Self::Map(b)) => a.is_same(b),
            (Self::Handle(a), Self::Handle(b)) => Arc::ptr_eq(&a.0, &b.0),
            (Self::Array(a), Self::Array(b)) => std::ptr::eq(a.members(), b.members()),
            (Self::Atomic(a), Self::Atomic(b)) if a.type_of() == b.type_of() => match (a, b) {
                (Atomic::Integer(a, _), Atomic::Integer(b, _)) => a == b,
                (Atomic::Double(a), Atomic::Double(b)) => a.to_bits() == b.to_bits(),
                (Atomic::QName(a), Atomic::QName(b)) => a == b && a.prefix() == b.prefix(),
                _ => a.to_text() == b.to_text(),
            },
            _ => false,
        }
    }

    /// Scripts for Java XSPARQL give this where they mean no triples.
    pub fn is_empty_string(&self) -> bool {
        matches!(self, Self::Atomic(Atomic::String(text, _) | Atomic::Untyped(text)) if text.is_empty())
    }

    /// The file and line that it was read from.
    pub fn place(&self) -> Option<String> {
        match self {
            Self::Node(node) => {
                node.source().filter(|(_, line)| *line > 0).map(|(file, line)| format!("{file}:{line}"))
            }
            Self::Map(map) => map.row().map(|(source, line)| format!("{}:{line}", source.file)),
            _ => None,
        }
    }

    /// Names it in an error message: its type, and its value if that is short.
    pub fn describe(&self) -> String {
        match self {
            Self::Atomic(atomic) => format!("the {} {}", atomic.type_of(), quoted(&atomic.to_text())),
            Self::Node(node) => format!("{node:?}"),
            Self::Term(value) => format!("the RDF term {}", shortened(&value.to_string())),
            Self::Quad(_) => "a triple".to_owned(),
            Self::Function(_) => "a function".to_owned(),
            Self::Map(_) => "a map".to_owned(),
            Self::Array(_) => "an array".to_owned(),
            Self::Handle(_) => "an internal value".to_owned(),
        }
    }
}

/// A value in quotes, cut to a length that suits a message.
pub fn quoted(text: &str) -> String {
    format!("{:?}", shortened(&crate::error::without_passwords(text)))
}

fn shortened(text: &str) -> Cow<'_, str> {
    text.char_indices().nth(120).map_or(Cow::Borrowed(text), |(cut, _)| Cow::Owned(format!("{}…", &text[..cut])))
}

macro_rules! items_from {
    ($($source:ty => |$value:ident| $item:expr,)+) => {$(
        impl From<$source> for Item {
            #[inline]
            fn from($value: $source) -> Self {
                $item
            }
        }
    )+};
}

items_from! {
    Atomic => |value| Self::Atomic(value),
    bool => |value| Self::Atomic(value.into()),
    i64 => |value| Self::Atomic(value.into()),
    usize => |value| Self::Atomic(value.into()),
    f64 => |value| Self::Atomic(value.into()),
    Text => |value| Self::string(value),
    &str => |value| Self::string(value),
    String => |value| Self::string(value),
    Node => |value| Self::Node(value),
    Term => |value| Self::Term(value.into()),
    Quad => |value| Self::Quad(Arc::new(value)),
    Function => |value| Self::Function(value),
    Map => |value| Self::Map(value),
    Array => |value| Self::Array(value),
    Handle => |value| Self::Handle(value),
}
