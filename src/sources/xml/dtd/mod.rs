//! Document type declarations. Their entities and defaults are written into the text, so the parser never sees one.

mod expand;
mod grammar;
mod read;

use rustc_hash::{FxHashMap, FxHashSet};

pub use self::expand::{Expander, Passage};
pub use self::read::{DtdFiles, read};
use crate::error::{Code, Error, Result, error};
use crate::model::name::{is_name_char, is_xml_char};
use crate::model::{Role, Text};

pub const PREDEFINED_ENTITIES: [(&str, char); 5] =
    [("amp", '&'), ("lt", '<'), ("gt", '>'), ("quot", '"'), ("apos", '\'')];

const DEEPEST_ENTITY: usize = 64;

/// Entities and defaults may add this many bytes to any document, and as many times its own text again.
const FREE_EXPANSION: usize = 10_000_000;
const EXPANSION_FACTOR: usize = 100;

#[derive(Default)]
pub struct Dtd {
    entities: FxHashMap<Text, Entity>,
    /// By element name, as written.
    attributes: FxHashMap<Text, Vec<Attribute>>,
    /// The first external part that was not read.
    unread: Option<Text>,
    /// The entities that a standalone document may not use: those declared in a file or in a parameter entity.
    not_standalone: FxHashSet<Text>,
    pub has_unknown_types: bool,
}

#[derive(Clone)]
enum Entity {
    /// With its replacement text.
    Internal(Text),
    /// With its address, and the URI of the file that declares it.
    External(Text, Option<Text>),
}

pub struct Attribute {
    pub name: Text,
    pub role: Role,
    pub kind: AttributeType,
    /// As written, with its quotes.
    default: Option<Text>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AttributeType {
    Cdata,
    /// Any other type of XML's. The spaces in the value are collapsed.
    Tokens,
    Unknown,
}

impl Dtd {
    #[inline]
    pub fn attributes_of(&self, element: &str) -> &[Attribute] {
        if self.attributes.is_empty() { &[] } else { self.attributes.get(element).map_or(&[], Vec::as_slice) }
    }

    pub fn declares_attributes(&self) -> bool {
        !self.attributes.is_empty()
    }

    /// A default of an `xmlns` attribute binds a prefix.
    pub fn advice_on_unknown_prefix(&self) -> Option<String> {
        self.unread.as_ref().map(|address| format!("if {address} declares it, --load-dtd reads that"))
    }

    /// Says why a name may be missing.
    pub fn advice_on_unknown_entity(&self) -> String {
        match &self.unread {
            Some(address) => format!("if {address} declares it, --load-dtd reads that"),
            None => "XML itself has only &lt; &gt; &amp; &quot; and &apos;; write the character or its number".into(),
        }
    }
}

/// Holds the expansion of entities to its limits.
pub struct Allowance {
    bytes: usize,
    /// The entities that are being expanded.
    open: Vec<Text>,
}

impl Default for Allowance {
    fn default() -> Self {
        Self { bytes: FREE_EXPANSION, open: Vec::new() }
    }
}

impl Allowance {
    fn earn(&mut self, text: &str) {
        self.bytes = self.bytes.saturating_add(text.len().saturating_mul(EXPANSION_FACTOR));
    }

    fn spend(&mut self, text: &str) -> Result<()> {
        let refusal = || {
            error!(Code::Limit, "entities and defaults expand the text more than {EXPANSION_FACTOR} times")
                .uncatchable()
        };
        self.bytes = self.bytes.checked_sub(text.len()).ok_or_else(refusal)?;
        Ok(())
    }

    fn enter(&mut self, name: &str, replacement: &str) -> Result<()> {
        if self.open.iter().any(|open| open == name) {
            return Err(malformed(format_args!("the entity `{name}` refers to itself")));
        }
        if self.open.len() == DEEPEST_ENTITY {
            return Err(error!(Code::Limit, "entities are nested more than {DEEPEST_ENTITY} deep").uncatchable());
        }
        self.open.push(name.into());
        self.spend(replacement)
    }

    fn leave(&mut self) {
        self.open.pop();
    }
}

/// The name in a reference such as `&name;` or `%name;` that starts the text, and the text after it.
fn split_reference(text: &str) -> Option<(&str, &str)> {
    let (name, rest) = split_name(text.get(1..)?);
    Some((name, rest.strip_prefix(';').filter(|_| !name.is_empty())?))
}

/// The character that a reference such as `&#65;` or `&#x41;` at the start of the text stands for, and the text after it.
pub fn split_character_reference(text: &str) -> Option<(char, &str)> {
    let number = text.strip_prefix("&#")?;
    let (number, radix) = number.strip_prefix('x').map_or((number, 10), |hex| (hex, 16));
    let (digits, rest) = number.split_at(number.find(|c: char| !c.is_digit(radix))?);
    let character = char::from_u32(u32::from_str_radix(digits, radix).ok()?).filter(|&c| is_xml_char(c))?;
    Some((character, rest.strip_prefix(';')?))
}

fn split_name(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c| !is_name_char(c) && c != ':').unwrap_or(text.len()))
}

fn malformed(cause: impl std::fmt::Display) -> Error {
    error!(Code::FODC0002, "not well-formed XML: {cause}")
}
