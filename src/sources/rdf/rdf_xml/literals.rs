//! The literal that a text gives, by its datatype and the language in scope.

use oxrdf::vocab::rdf::LANG_STRING;
use oxrdf::{LiteralRef, NamedNodeRef};

use super::scope::Scope;
use super::statements::{Object, Term};
use crate::model::Node;
use crate::model::item::quoted;

/// A literal, or the bad term that stands for it.
pub type Literal<'l> = Result<LiteralRef<'l>, Term>;

pub fn object_of<'l>(literal: &'l Literal<'_>) -> Object<'l> {
    literal.as_ref().map_or_else(Object::Term, |literal| Object::Literal(*literal))
}

pub fn plain_literal<'l>(text: &'l str, scope: &'l Scope, element: &Node) -> Literal<'l> {
    Ok(match scope.language_of(text, element)? {
        Some(language) => LiteralRef::new_language_tagged_literal_unchecked(text, language),
        None => LiteralRef::new_simple_literal(text),
    })
}

pub fn literal<'l>(text: &'l str, datatype: Option<&'l Term>, scope: &'l Scope, element: &Node) -> Literal<'l> {
    match datatype {
        None => plain_literal(text, scope, element),
        Some(Term::Iri(datatype)) if datatype == LANG_STRING.as_str() => match plain_literal(text, scope, element)? {
            tagged if tagged.language().is_some() => Ok(tagged),
            _ => Err(Term::bad(&quoted(text), element, "the datatype rdf:langString needs a language")),
        },
        Some(Term::Iri(datatype)) => Ok(LiteralRef::new_typed_literal(text, NamedNodeRef::new_unchecked(datatype))),
        Some(bad) => Err(bad.clone()),
    }
}
