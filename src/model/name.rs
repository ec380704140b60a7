//! XML names.

use std::cell::RefCell;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use super::Text;

/// Namespaces that the specifications fix.
pub mod namespace {
    pub const XML: &str = "http://www.w3.org/XML/1998/namespace";
    pub const XMLNS: &str = "http://www.w3.org/2000/xmlns/";
    pub const XS: &str = "http://www.w3.org/2001/XMLSchema";
    pub const XSI: &str = "http://www.w3.org/2001/XMLSchema-instance";
    pub const FN: &str = "http://www.w3.org/2005/xpath-functions";
    pub const MATH: &str = "http://www.w3.org/2005/xpath-functions/math";
    pub const MAP: &str = "http://www.w3.org/2005/xpath-functions/map";
    pub const ARRAY: &str = "http://www.w3.org/2005/xpath-functions/array";
    pub const LOCAL: &str = "http://www.w3.org/2005/xquery-local-functions";
    pub const XQUERY: &str = "http://www.w3.org/2012/xquery";
    pub const OUTPUT: &str = "http://www.w3.org/2010/xslt-xquery-serialization";
    pub const XHTML: &str = "http://www.w3.org/1999/xhtml";
    pub const RDF: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#";
    pub const RDFS: &str = "http://www.w3.org/2000/01/rdf-schema#";
    pub const OWL: &str = "http://www.w3.org/2002/07/owl#";
    pub const XSD: &str = "http://www.w3.org/2001/XMLSchema#";
    pub const SAXON: &str = "http://saxon.sf.net/";
    pub const XSPARQL: &str = "http://xsparql.deri.org/demo/xquery/sparql-functions.xquery";
    pub const XSPARQL_INTERNAL: &str = "http://xsparql.deri.org/demo/xquery/xsparql.xquery";
}

/// A namespace and local name as one number, so that names compare without an interner to lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fingerprint(u128);

impl Fingerprint {
    pub fn of(namespace: &str, local: &str) -> Self {
        Self(xxh3_128_with_seed(local.as_bytes(), xxh3_64(namespace.as_bytes())))
    }

    pub fn short(self) -> u64 {
        self.0 as u64
    }
}

/// An expanded name. An absent prefix or namespace is the empty string; equality ignores the prefix.
#[derive(Clone)]
pub struct QName(Arc<Parts>);

#[derive(Clone)]
struct Parts {
    prefix: Text,
    namespace: Text,
    local: Text,
    fingerprint: Fingerprint,
}

impl QName {
    pub fn new(prefix: impl Into<Text>, namespace: impl Into<Text>, local: impl Into<Text>) -> Self {
        let (prefix, namespace, local) = (prefix.into(), namespace.into(), local.into());
        let fingerprint = Fingerprint::of(&namespace, &local);
        Self(Arc::new(Parts { prefix, namespace, local, fingerprint }))
    }

    /// A name in no namespace.
    pub fn unqualified(local: impl Into<Text>) -> Self {
        Self::new("", "", local)
    }

    /// A clone that counts its references apart from those of other threads, which would all wait for one counter.
    pub fn clone_on_this_thread(&self) -> Self {
        const KEPT: usize = 256;
        thread_local! {
            static COPIES: RefCell<[Option<QName>; KEPT]> = const { RefCell::new([const { None }; KEPT]) };
        }
        COPIES.with_borrow_mut(|copies| match &mut copies[self.fingerprint().short() as usize % KEPT] {
            Some(copy) if copy == self && copy.prefix() == self.prefix() => copy.clone(),
            // To replace it would cost an allocation each time, if the two names take turns.
            Some(_) => self.clone(),
            place => place.insert(Self(Arc::new(Parts::clone(&self.0)))).clone(),
        })
    }

    pub fn prefix(&self) -> &Text {
        &self.0.prefix
    }

    pub fn namespace(&self) -> &Text {
        &self.0.namespace
    }

    pub fn local(&self) -> &Text {
        &self.0.local
    }

    pub fn fingerprint(&self) -> Fingerprint {
        self.0.fingerprint
    }

    pub fn is(&self, namespace: &str, local: &str) -> bool {
        self.0.local == local && self.0.namespace == namespace
    }
}

impl PartialEq for QName {
    fn eq(&self, other: &Self) -> bool {
        self.0.fingerprint == other.0.fingerprint
    }
}

impl Eq for QName {}

impl Hash for QName {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.fingerprint.hash(state);
    }
}

/// The lexical form, `prefix:local`.
impl fmt::Display for QName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.0.prefix.is_empty() {
            write!(f, "{}:", self.0.prefix)?;
        }
        f.write_str(&self.0.local)
    }
}

impl fmt::Debug for QName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Q{{{}}}{}", self.0.namespace, self.0.local)
    }
}

/// `NameStartChar` of XML 1.0, without the colon.
pub fn is_name_start(c: char) -> bool {
    matches!(c,
        'A'..='Z' | '_' | 'a'..='z' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{2FF}'
        | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}'
        | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
        | '\u{10000}'..='\u{EFFFF}')
}

/// `NameChar` of XML 1.0, without the colon.
pub fn is_name_char(c: char) -> bool {
    is_name_start(c) || matches!(c, '-' | '.' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}

pub fn is_ncname(text: &str) -> bool {
    text.starts_with(is_name_start) && text.chars().all(is_name_char)
}

/// `Char` of XML 1.0.
pub fn is_xml_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{FFFD}' | '\u{10000}'..)
}

pub fn is_xml_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\n' | '\r')
}

/// The prefix (empty if none) and local part of a lexical QName.
pub fn split_qname(text: &str) -> Option<(&str, &str)> {
    match text.split_once(':') {
        Some((prefix, local)) => (is_ncname(prefix) && is_ncname(local)).then_some((prefix, local)),
        None => is_ncname(text).then_some(("", text)),
    }
}
