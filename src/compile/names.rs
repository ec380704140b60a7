//! Expands the names in a script.

use super::Compiler;
use crate::error::{Code, Result, Span, error};
use crate::model::types::NameTest;
use crate::model::{Collation, QName, Text, namespace};
use crate::syntax::xquery::ast::{self, Qualifier};

/// No script may declare a function or an annotation in these.
const RESERVED_NAMESPACES: [&str; 8] = [
    namespace::XML,
    namespace::XS,
    namespace::XSI,
    namespace::FN,
    namespace::MATH,
    namespace::MAP,
    namespace::ARRAY,
    namespace::XQUERY,
];

#[rustfmt::skip]
const RESERVED_FUNCTION_NAMES: [&str; 18] = [
    "array", "attribute", "comment", "document-node", "element", "empty-sequence", "function", "if", "item", "map",
    "namespace-node", "node", "processing-instruction", "schema-attribute", "schema-element", "switch", "text",
    "typeswitch",
];

pub fn is_reserved(name: &QName) -> bool {
    RESERVED_NAMESPACES.contains(&name.namespace().as_str())
}

impl Compiler {
    pub(super) fn namespace_of(&self, prefix: &str, span: Span) -> Result<Text> {
        let statics = &self.settings.statics;
        statics.namespace(prefix).cloned().ok_or_else(|| {
            let known = statics.namespaces.iter().map(|binding| &binding.prefix).filter(|known| !known.is_empty());
            let error = error!(Code::XPST0081, "the prefix `{prefix}` is not declared");
            let error = error.with_help(format!("declare it with `prefix {prefix}: <…>`"));
            error.suggesting(prefix, known.filter(|known| *known != prefix)).at(span)
        })
    }

    pub(super) fn expand(&self, name: &ast::Name, default_namespace: &str) -> Result<QName> {
        let local = name.local.clone();
        Ok(match &name.qualifier {
            Qualifier::None => QName::new("", default_namespace, local),
            Qualifier::Prefix(prefix) => QName::new(prefix.clone(), self.namespace_of(prefix, name.span)?, local),
            Qualifier::Uri(uri) if uri == namespace::XMLNS => {
                return Err(error!(Code::XQST0070, "no name can be in the namespace {uri}").at(name.span));
            }
            Qualifier::Uri(uri) => QName::new("", uri.clone(), local),
        })
    }

    /// The name of a variable or an attribute.
    pub(super) fn plain_name(&self, name: &ast::Name) -> Result<QName> {
        self.expand(name, "")
    }

    /// The name of an element or a type.
    pub(super) fn element_name(&self, name: &ast::Name) -> Result<QName> {
        self.expand(name, self.settings.statics.namespace("").map_or("", |namespace| namespace))
    }

    pub(super) fn function_name(&self, name: &ast::Name) -> Result<QName> {
        if name.as_ncname().is_some_and(|local| RESERVED_FUNCTION_NAMES.contains(&local.as_str())) {
            return Err(error!(Code::XPST0003, "`{name}` needs a prefix to be a function's name").at(name.span));
        }
        self.expand(name, &self.settings.default_function_namespace)
    }

    /// A name test, of which `*` is none.
    pub(super) fn name_test(&self, test: &ast::NameTest, of_elements: bool) -> Result<Option<NameTest>> {
        Ok(Some(match test {
            ast::NameTest::Any | ast::NameTest::InNamespace(Qualifier::None, _) => return Ok(None),
            ast::NameTest::Exact(name) if of_elements => NameTest::Exact(self.element_name(name)?),
            ast::NameTest::Exact(name) => NameTest::Exact(self.plain_name(name)?),
            ast::NameTest::InNamespace(Qualifier::Prefix(prefix), span) => {
                NameTest::InNamespace(self.namespace_of(prefix, *span)?)
            }
            ast::NameTest::InNamespace(Qualifier::Uri(uri), _) => NameTest::InNamespace(uri.clone()),
            ast::NameTest::WithLocalName(local) => NameTest::WithLocalName(local.clone()),
        }))
    }

    /// Checks annotations, and gives the `%public` and `%private` among them as whether each is private.
    pub(super) fn visibilities(&self, annotations: &[ast::Name]) -> Result<Vec<bool>> {
        let mut found = Vec::new();
        for written in annotations {
            let name = self.expand(written, namespace::XQUERY)?;
            if name.is(namespace::XQUERY, "public") || name.is(namespace::XQUERY, "private") {
                found.push(name.local() == "private");
            } else if is_reserved(&name) {
                return Err(
                    error!(Code::XQST0045, "the annotation `%{written}` is in a reserved namespace").at(written.span)
                );
            }
        }
        Ok(found)
    }

    pub(super) fn collation(&self, uri: Option<&ast::Quoted>) -> Result<Collation> {
        let statics = &self.settings.statics;
        let Some(uri) = uri else { return Ok(statics.default_collation.clone()) };
        Collation::from_uri(&uri.text, statics.base_uri.as_deref())
            .map_err(|error| error.with_code(Code::XQST0076).at(uri.span))
    }
}
