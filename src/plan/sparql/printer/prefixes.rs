//! The prefixes that IRIs are abbreviated with.

use indexmap::IndexMap;
use oxrdf::TermRef;
use spargebra::algebra::PropertyPathExpression;

use super::Printer;

#[derive(Default)]
pub struct Prefixes {
    /// By prefix, in the order of preference.
    namespaces: IndexMap<String, String>,
}

pub(super) struct PrefixedName<'a> {
    /// The prefix's place in the order of preference.
    pub index: usize,
    pub prefix: &'a str,
    pub local: &'a str,
}

impl Prefixes {
    /// Takes pairs of a prefix and its namespace. Where a prefix comes twice, its first namespace counts.
    pub fn new<'a>(declared: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let mut namespaces = IndexMap::new();
        for (prefix, namespace) in declared {
            // XQuery allows prefixes that SPARQL does not.
            if prefix.is_ascii() && !prefix.starts_with('_') {
                namespaces.entry(prefix.to_owned()).or_insert_with(|| namespace.to_owned());
            }
        }
        Self { namespaces }
    }

    /// An IRI as a message should give it.
    pub fn iri(&self, iri: &str) -> String {
        self.print(|printer| printer.iri(iri))
    }

    pub fn term(&self, term: TermRef<'_>) -> String {
        self.print(|printer| printer.term(term))
    }

    pub fn path(&self, path: &PropertyPathExpression) -> String {
        self.print(|printer| printer.path(path))
    }

    fn print(&self, print: impl FnOnce(&mut Printer<'_>)) -> String {
        let mut printer = Printer { prefixes: Some(self), ..Printer::default() };
        print(&mut printer);
        printer.text
    }

    /// Finds the first prefix that leaves a local part which needs no escapes.
    pub(super) fn split<'a>(&'a self, iri: &'a str) -> Option<PrefixedName<'a>> {
        self.namespaces.iter().enumerate().find_map(|(index, (prefix, namespace))| {
            let local = iri.strip_prefix(namespace.as_str())?;
            let is_plain = local.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-'));
            (is_plain && !local.starts_with('-')).then_some(PrefixedName { index, prefix, local })
        })
    }

    /// A `PREFIX` line for the prefix at each of these indexes.
    pub(super) fn declarations(&self, indexes: impl IntoIterator<Item = usize>) -> String {
        let used = indexes.into_iter().filter_map(|index| self.namespaces.get_index(index));
        used.map(|(prefix, namespace)| format!("PREFIX {prefix}: <{namespace}>\n")).collect()
    }
}
