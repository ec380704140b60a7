//! The base IRI and the language that hold within an element, and the terms that depend on them.

use std::rc::Rc;

use oxilangtag::LanguageTag;
use oxiri::Iri;

use super::statements::Term;
use crate::model::item::quoted;
use crate::model::{Node, Text};

/// A value that is bad is kept as it was written, and is a fault only where it is used.
#[derive(Clone)]
pub struct Scope {
    base: Option<Result<Rc<Iri<String>>, Text>>,
    language: Option<Result<Text, Text>>,
}

impl Scope {
    pub fn new(base: Option<&str>, language: Option<&str>) -> Self {
        Self { base: None, language: None }.within(base, language)
    }

    /// The scope of an element with this `xml:base` and this `xml:lang`.
    pub fn within(&self, base: Option<&str>, language: Option<&str>) -> Self {
        let base = match base {
            Some(base) => Some(self.resolve(base).map(Rc::new).map_err(|_| base.into())),
            None => self.base.clone(),
        };
        let language = match language {
            Some("") => None,
            Some(tag) if LanguageTag::parse(tag).is_ok() => Some(Ok(Text::from(tag).to_ascii_lowercase())),
            Some(tag) => Some(Err(tag.into())),
            None => self.language.clone(),
        };
        Self { base, language }
    }

    fn resolve(&self, reference: &str) -> Result<Iri<String>, String> {
        match &self.base {
            Some(Ok(base)) => base.resolve(reference).map_err(|cause| cause.to_string()),
            unusable => Iri::parse(reference.to_owned()).map_err(|cause| match unusable {
                _ if crate::model::uri::is_absolute(reference) => cause.to_string(),
                Some(Err(base)) => format!("it is relative, and the base {} is no valid IRI", quoted(base)),
                _ => "it is relative, and there is no base; give one with xml:base".to_owned(),
            }),
        }
    }

    pub fn iri(&self, reference: &str, element: &Node) -> Term {
        if Iri::parse(reference).is_ok() {
            return Term::Iri(reference.into());
        }
        match self.resolve(reference) {
            Ok(iri) => Term::Iri(iri.as_str().into()),
            Err(cause) => bad_iri(reference, element, cause),
        }
    }

    /// The language of a literal, or the bad term that stands for the literal.
    pub fn language_of(&self, text: &str, element: &Node) -> Result<Option<&str>, Term> {
        match &self.language {
            None => Ok(None),
            Some(Ok(tag)) => Ok(Some(tag)),
            Some(Err(tag)) => {
                let cause = format_args!("{} is no valid language tag", quoted(tag));
                Err(Term::bad(&format!("{text:?}@{tag}"), element, cause))
            }
        }
    }
}

#[cold]
pub fn bad_iri(written: &str, element: &Node, cause: impl std::fmt::Display) -> Term {
    Term::bad(&format!("<{written}>"), element, format_args!("{} is no valid IRI: {cause}", quoted(written)))
}
