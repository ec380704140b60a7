//! The built-in functions, one file per chapter of their specification.

mod accessors;
mod aggregates;
mod arrays;
#[cfg(test)]
pub mod audit;
mod characters;
mod context;
mod database;
mod dates;
mod diagnostics;
mod effects;
mod equality;
mod format;
mod higher_order;
mod html;
mod ietf_date;
mod json;
pub mod lookup;
mod maps;
mod nodes;
mod numbers;
mod options;
mod rdf;
mod regex;
mod resources;
mod rows;
mod sequences;
mod serialization;
mod sorting;
mod strings;
#[cfg(test)]
mod tests;
mod uris;

pub use aggregates::{Fold, fold_step};
pub use characters::Bookmarks;
pub use context::{Args, Context, Focus, Host, Native, native};
pub use diagnostics::Raised;
pub use effects::Effects;
#[cfg(test)]
pub use equality::deep_equal;
pub use regex::Pattern;
pub use rows::{RowFormat, all_rows, rows_in};
pub use sorting::sort_by;

use crate::error::Result;
use crate::model::Sequence;

/// A built-in function. Its name, its arities and the conversion of its arguments all follow from the signature:
///
/// | Signature | Meaning |
/// |---|---|
/// | `fn:substring(xs:string?, xs:double [, xs:double]) as xs:string` | from `[` on, parameters may be left out |
/// | `fn:name([node()? := .]) as xs:string` | left out, it is the context item |
/// | `fn:string-length([xs:string? := string(.)]) as xs:integer` | left out, it is that item's string value |
/// | `fn:concat(text?, text?, ...) as xs:string` | the last parameter repeats |
///
/// `text` is `xs:anyAtomicType` where only the string value counts, so that an RDF term keeps its spelling.
/// One name may have several entries with different arities. The prefixes are `fn`, `math`, `map`, `array`,
/// `xsparql` and `_xsparql`. Constructor functions of atomic types are casts, and not listed here.
pub struct Builtin {
    pub signature: &'static str,
    /// Besides the use of the focus, where the signature shows that.
    pub effects: Effects,
    pub run: Implementation,
}

pub type Implementation = fn(&mut Context<'_>, Args<'_>) -> Result<Sequence>;

/// A function that states nothing of itself, and so is assumed to do everything.
pub const fn builtin(signature: &'static str, run: Implementation) -> Builtin {
    Builtin { signature, effects: Effects::all(), run }
}

/// A function whose result depends only on the values of its arguments.
pub const fn pure(signature: &'static str, run: Implementation) -> Builtin {
    declared(signature, Effects::PURE, run)
}

/// A function that has these effects and no others.
pub const fn declared(signature: &'static str, effects: Effects, run: Implementation) -> Builtin {
    Builtin { effects, ..builtin(signature, run) }
}

const CHAPTERS: &[&[Builtin]] = &[
    accessors::FUNCTIONS,
    aggregates::FUNCTIONS,
    arrays::FUNCTIONS,
    database::FUNCTIONS,
    dates::FUNCTIONS,
    diagnostics::FUNCTIONS,
    format::FUNCTIONS,
    higher_order::FUNCTIONS,
    html::FUNCTIONS,
    ietf_date::FUNCTIONS,
    json::FUNCTIONS,
    maps::FUNCTIONS,
    nodes::FUNCTIONS,
    numbers::FUNCTIONS,
    rdf::FUNCTIONS,
    regex::FUNCTIONS,
    resources::FUNCTIONS,
    rows::FUNCTIONS,
    sequences::FUNCTIONS,
    serialization::FUNCTIONS,
    strings::FUNCTIONS,
    uris::FUNCTIONS,
];

pub fn all() -> impl Iterator<Item = &'static Builtin> {
    CHAPTERS.iter().copied().flatten()
}

/// What a function that `fn:function-lookup` finds among the built-ins may do.
pub fn effects_of_all() -> Effects {
    all().map(|builtin| builtin.effects).collect()
}
