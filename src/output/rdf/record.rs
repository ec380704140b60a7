//! A typed quad as bytes, for deduplication to hash and, when memory runs out, to keep on disk.
//!
//! Two quads are equal exactly if their records are. A record is a series of fields, each a tag, a length and a text.

use oxrdf::{BlankNode, GraphName, GraphNameRef, Literal, NamedNode, NamedOrBlankNode, Quad, QuadRef, Term, TermRef};

const IRI: u8 = 0;
const BLANK_NODE: u8 = 1;
/// A literal's lexical form. Its next field is its datatype's IRI or its language.
const LITERAL: u8 = 2;
const LANGUAGE: u8 = 3;

/// Replaces the content of `record`. The default graph has no field.
pub fn encode(quad: QuadRef<'_>, record: &mut Vec<u8>) {
    record.clear();
    push_term(record, quad.subject.into());
    push_term(record, quad.predicate.into());
    push_term(record, quad.object);
    match quad.graph_name {
        GraphNameRef::DefaultGraph => {}
        GraphNameRef::NamedNode(name) => push_term(record, name.into()),
        GraphNameRef::BlankNode(name) => push_term(record, name.into()),
    }
}

fn push_term(record: &mut Vec<u8>, term: TermRef<'_>) {
    match term {
        TermRef::NamedNode(iri) => push_field(record, IRI, iri.as_str()),
        TermRef::BlankNode(node) => push_field(record, BLANK_NODE, node.as_str()),
        TermRef::Literal(literal) => {
            push_field(record, LITERAL, literal.value());
            match literal.language() {
                Some(language) => push_field(record, LANGUAGE, language),
                None => push_field(record, IRI, literal.datatype().as_str()),
            }
        }
    }
}

fn push_field(record: &mut Vec<u8>, tag: u8, text: &str) {
    record.push(tag);
    record.extend_from_slice(&text.len().to_le_bytes());
    record.extend_from_slice(text.as_bytes());
}

/// Gives nothing for bytes that are not a record.
pub fn decode(mut record: &[u8]) -> Option<Quad> {
    let subject = NamedOrBlankNode::try_from(take_term(&mut record)?).ok()?;
    let predicate = NamedNode::try_from(take_term(&mut record)?).ok()?;
    let object = take_term(&mut record)?;
    let graph_name = if record.is_empty() {
        GraphName::DefaultGraph
    } else {
        NamedOrBlankNode::try_from(take_term(&mut record)?).ok()?.into()
    };
    Some(Quad { subject, predicate, object, graph_name })
}

fn take_term(record: &mut &[u8]) -> Option<Term> {
    Some(match take_field(record)? {
        (IRI, iri) => NamedNode::new_unchecked(iri).into(),
        (BLANK_NODE, label) => BlankNode::new_unchecked(label).into(),
        (LITERAL, value) => match take_field(record)? {
            (LANGUAGE, language) => Literal::new_language_tagged_literal_unchecked(value, language).into(),
            (IRI, datatype) => Literal::new_typed_literal(value, NamedNode::new_unchecked(datatype)).into(),
            _ => return None,
        },
        _ => return None,
    })
}

fn take_field<'r>(record: &mut &'r [u8]) -> Option<(u8, &'r str)> {
    let (&tag, rest) = record.split_first()?;
    let (length, rest) = rest.split_first_chunk()?;
    let (text, rest) = rest.split_at_checked(usize::from_le_bytes(*length))?;
    *record = rest;
    Some((tag, str::from_utf8(text).ok()?))
}
