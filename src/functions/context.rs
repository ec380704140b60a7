//! What a built-in function is given: its arguments, and a way to reach the run around it.

use std::ops::Deref;
use std::sync::Arc;

use chrono::{DateTime, FixedOffset};
use oxrdf::BlankNode;

use super::Bookmarks;
use crate::error::{Code, Result, error};
use crate::model::atomic::{Comparer, Timezone};
use crate::model::types::{SequenceType, Signature};
use crate::model::{Array, Atomic, Collation, Function, Item, Map, Node, Origin, QName, Sequence, StaticContext, Text};
use crate::run::RunState;
use crate::sources::Sources;

/// The context item, with its position and the size of its sequence.
#[derive(Clone, Debug)]
pub struct Focus {
    pub item: Item,
    pub position: usize,
    pub size: usize,
}

/// The evaluator, as far as built-in functions see it.
pub trait Host {
    /// Fails with XPDY0002 where there is none.
    fn focus(&self) -> Result<&Focus>;

    /// Calls a function, a map or an array, converting the arguments and taking them out of the slice.
    fn call(&mut self, function: &Item, arguments: &mut [Sequence]) -> Result<Sequence>;

    /// What `name#arity` gives, if there is such a function.
    fn lookup_function(&mut self, name: &QName, arity: usize, statics: &Arc<StaticContext>) -> Option<Function>;

    /// Applies the function conversion rules, as option maps need. Fails with XPTY0004.
    fn convert(&mut self, value: Sequence, wanted: &SequenceType) -> Result<Sequence>;

    /// When the run began, in the implicit time zone.
    fn now(&self) -> DateTime<FixedOffset>;

    /// The seed for a script that gives an empty one. It is the same throughout a run, and in all its shards.
    fn default_seed(&self) -> u64;

    fn timezone(&self) -> Timezone;

    fn sources(&self) -> &Sources;

    /// For a parser that warns as it goes.
    fn run_state(&self) -> &Arc<RunState>;

    /// The origin for a new tree, which has no base URI yet.
    fn new_origin(&mut self) -> Origin;

    fn fresh_blank_node(&mut self) -> BlankNode;

    /// The triples that an R2RML mapping makes of the database. Its documents are found from `script_base`.
    fn r2rml(&mut self, mapping: &Sequence, base: Option<&str>, script_base: Option<&str>) -> Result<Sequence>;

    fn bookmarks(&mut self) -> &mut Bookmarks;

    /// Tells the user of something that does not stop the run.
    fn warn(&self, warning: String);

    /// Passes on a line from `fn:trace`.
    fn trace(&mut self, line: &str);
}

pub struct Context<'a> {
    pub host: &'a mut dyn Host,
    /// The static context of the call.
    pub statics: &'a Arc<StaticContext>,
}

impl Context<'_> {
    /// The collation that an optional argument names, or the default one.
    pub fn collation(&self, uri: Option<&str>) -> Result<Collation> {
        match uri {
            Some(uri) => Collation::from_uri(uri, self.base_uri()),
            None => Ok(self.statics.default_collation.clone()),
        }
    }

    pub fn comparer<'c>(&self, collation: &'c Collation) -> Comparer<'c> {
        Comparer { collation, timezone: self.host.timezone() }
    }

    pub fn base_uri(&self) -> Option<&str> {
        self.statics.base_uri.as_deref()
    }
}

/// Arguments, already converted to the types in the signature.
///
/// To spare copies, a node or an RDF term given for `xs:string`, `xs:string?` or `text` is left as it is.
/// Read such an argument with [`Self::string`], [`Self::text`] or [`Item::string_value`].
#[derive(Clone, Copy)]
pub struct Args<'a>(pub &'a [Sequence]);

impl Deref for Args<'_> {
    type Target = [Sequence];

    fn deref(&self) -> &[Sequence] {
        self.0
    }
}

impl<'a> Args<'a> {
    /// An argument of at most one item; nothing if it is empty or was left out.
    #[inline]
    pub fn item(self, index: usize) -> Option<&'a Item> {
        self.0.get(index)?.as_single()
    }

    #[inline]
    pub fn atomic(self, index: usize) -> Option<&'a Atomic> {
        self.item(index)?.as_atomic()
    }

    #[inline]
    pub fn node(self, index: usize) -> Option<&'a Node> {
        self.item(index)?.as_node()
    }

    #[inline]
    pub fn optional_string(self, index: usize) -> Option<&'a str> {
        self.item(index)?.as_str()
    }

    /// A string argument, with the empty sequence as the empty string.
    #[inline]
    pub fn string(self, index: usize) -> &'a str {
        self.optional_string(index).unwrap_or_default()
    }

    /// As [`Self::string`], but owned, and shared where it can be.
    pub fn text(self, index: usize) -> Text {
        self.item(index).and_then(|item| item.to_text().ok()).unwrap_or_default()
    }

    pub fn double(self, index: usize) -> Option<f64> {
        self.atomic(index)?.to_f64()
    }

    /// An integer argument, clamped to 64 bits.
    pub fn integer(self, index: usize) -> Option<i64> {
        let atomic = self.atomic(index)?;
        atomic.to_i64().or_else(|| atomic.to_f64().map(|wide| wide as i64))
    }

    /// An argument of exactly one item.
    pub fn one(self, index: usize) -> Result<&'a Item> {
        self.item(index).ok_or_else(|| error!(Code::XPTY0004, "argument {} must be one item", index + 1))
    }

    pub fn map(self, index: usize) -> Result<&'a Map> {
        match self.one(index)? {
            Item::Map(map) => Ok(map),
            other => Err(error!(Code::XPTY0004, "{} is not a map", other.describe())),
        }
    }

    pub fn array(self, index: usize) -> Result<&'a Array> {
        match self.one(index)? {
            Item::Array(array) => Ok(array),
            other => Err(error!(Code::XPTY0004, "{} is not an array", other.describe())),
        }
    }
}

type Closure = dyn Fn(&mut dyn Host, Args<'_>) -> Result<Sequence> + Send + Sync;

/// The body of a function item that is written in Rust.
pub struct Native(pub Box<Closure>);

/// Makes an anonymous function item from a closure.
pub fn native(
    signature: Signature,
    body: impl Fn(&mut dyn Host, Args<'_>) -> Result<Sequence> + Send + Sync + 'static,
) -> Function {
    Function::new(None, Arc::new(signature), Native(Box::new(body)))
}
