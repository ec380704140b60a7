//! The part of an expression's static context that is still needed while it runs.

use std::sync::Arc;

use super::atomic::collapse_space;
use super::name::{is_ncname, is_xml_space, split_qname};
use super::{Binding, Collation, DecimalFormat, QName, Text, namespace};
use crate::error::{Code, Result, bail, error};

#[derive(Clone, Debug, Default)]
pub struct StaticContext {
    /// Later bindings hide earlier ones. The empty prefix has the default element namespace.
    pub namespaces: Vec<Binding>,
    /// What `prefix :` declares.
    pub default_term_namespace: Option<Text>,
    /// What `base` declares.
    pub term_base: Option<Text>,
    pub base_uri: Option<Text>,
    pub default_collation: Collation,
    /// The default format has no name.
    pub decimal_formats: Arc<Vec<(Option<QName>, DecimalFormat)>>,
    /// For a call that reads a table, the columns that the script looks up in its rows.
    pub requested_columns: Arc<[Text]>,
}

impl StaticContext {
    /// The namespace of a prefix in XML names.
    pub fn namespace(&self, prefix: &str) -> Option<&Text> {
        let binding = self.namespaces.iter().rev().find(|binding| binding.prefix == prefix)?;
        (!binding.uri.is_empty()).then_some(&binding.uri)
    }

    /// The namespace of a prefix in RDF terms, where `xs:` means what `xsd:` does.
    pub fn term_namespace(&self, prefix: &str) -> Option<&str> {
        let declared = if prefix.is_empty() { self.default_term_namespace.as_ref() } else { self.namespace(prefix) };
        declared.map(|declared| if declared == namespace::XS { namespace::XSD } else { declared.as_str() })
    }

    /// Expands `prefix:local`, or `local` in `default_namespace`.
    ///
    /// Fails with FORG0001 if it is no name, and with FONS0004 if the prefix is not declared.
    pub fn resolve_qname(&self, lexical: &str, default_namespace: &str) -> Result<QName> {
        let lexical = lexical.trim_matches(is_xml_space);
        let (prefix, local) =
            split_qname(lexical).ok_or_else(|| error!(Code::FORG0001, "{lexical:?} is not a name"))?;
        match self.namespace(prefix) {
            _ if prefix.is_empty() => Ok(QName::new("", default_namespace, local)),
            Some(namespace) => Ok(QName::new(prefix, namespace.clone(), local)),
            None => bail!(Code::FONS0004, "the prefix `{prefix}` is not declared"),
        }
    }

    /// As [`Self::resolve_qname`], and `Q{uri}local` as well.
    pub fn resolve_eqname(&self, lexical: &str, default_namespace: &str) -> Result<QName> {
        let braced = lexical.trim_matches(is_xml_space).strip_prefix("Q{").and_then(|rest| rest.split_once('}'));
        match braced {
            Some((uri, local)) if is_ncname(local) && !uri.contains('{') => {
                Ok(QName::new("", collapse_space(uri).as_ref(), local))
            }
            _ => self.resolve_qname(lexical, default_namespace),
        }
    }

    /// The format of that name, or the default one.
    pub fn decimal_format(&self, name: Option<&QName>) -> Option<DecimalFormat> {
        let declared = self.decimal_formats.iter().find(|(known, _)| known.as_ref() == name);
        declared.map(|(_, format)| format.clone()).or_else(|| name.is_none().then(DecimalFormat::default))
    }
}
