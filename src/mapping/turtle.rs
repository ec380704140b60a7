//! Writes a mapping as Turtle that is laid out for editing.

use std::fmt;

use itertools::Itertools;
use oxrdf::Literal;

use super::model::{JoinCondition, LogicalTable, Mapping, ObjectMap, RR, TermMap, TermType, TriplesMap, template_text};
use crate::sources::database::Dialect;

/// Every triples map must be named by an IRI in angle brackets.
pub struct Turtle<'a> {
    pub mapping: &'a Mapping,
    /// The dialect of the queries that were built rather than written.
    pub dialect: Dialect,
}

impl fmt::Display for Turtle<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "@prefix rr: <{RR}> .")?;
        self.mapping.maps.iter().try_for_each(|map| writeln!(f, "\n{} .", self.triples_map(map).join(" ;\n  ")))
    }
}

impl Turtle<'_> {
    fn triples_map(&self, map: &TriplesMap) -> Vec<String> {
        let table = match &map.table {
            LogicalTable::Table { schema, name } => {
                format!("rr:tableName {}", string(schema.iter().chain([name]).format(".")))
            }
            LogicalTable::Query(query) => format!("rr:sqlQuery {}", string(query)),
            LogicalTable::Select(select) => format!("rr:sqlQuery {}", string(select.print(self.dialect).sql)),
        };
        let classes = map.classes.iter().map(|class| format!("rr:class {class}"));
        let subject = [term_map(&map.subject)].into_iter().chain(classes).chain(each("graph", &map.graphs));
        let mut lines = vec![
            format!("{} a rr:TriplesMap", map.name),
            format!("rr:logicalTable [ {table} ]"),
            format!("rr:subjectMap {}", block(subject)),
        ];
        for statement in &map.statements {
            let objects =
                statement.objects.iter().map(|object| format!("rr:objectMap [ {} ]", self.object_map(object)));
            let parts = each("predicate", &statement.predicates).chain(objects).chain(each("graph", &statement.graphs));
            lines.push(format!("rr:predicateObjectMap {}", block(parts)));
        }
        lines
    }

    fn object_map(&self, object: &ObjectMap) -> String {
        match object {
            ObjectMap::Term(map) => term_map(map),
            ObjectMap::Reference { parent, joins } => {
                let parent =
                    self.mapping.maps.get(*parent).map(|parent| format!("rr:parentTriplesMap {}", parent.name));
                let conditions = joins.iter().map(|JoinCondition { child, parent }| {
                    format!("rr:joinCondition [ rr:child {} ; rr:parent {} ]", string(child), string(parent))
                });
                parent.into_iter().chain(conditions).join(" ;\n      ")
            }
        }
    }
}

fn block(mut parts: impl Iterator<Item = String>) -> String {
    format!("[\n    {} ]", parts.join(" ;\n    "))
}

fn each<'a>(role: &'a str, maps: &'a [TermMap]) -> impl Iterator<Item = String> + 'a {
    maps.iter().map(move |map| match map {
        TermMap::Constant(term) => format!("rr:{role} {term}"),
        _ => format!("rr:{role}Map [ {} ]", term_map(map)),
    })
}

fn term_map(map: &TermMap) -> String {
    let (value, term_type, default) = match map {
        TermMap::Constant(term) => return format!("rr:constant {term}"),
        TermMap::Column(column, term_type) => (format!("rr:column {}", string(column)), term_type, TermType::Literal),
        TermMap::Template(parts, term_type) => {
            (format!("rr:template {}", string(template_text(parts))), term_type, TermType::Iri)
        }
    };
    match term_type {
        _ if *term_type == default => value,
        TermType::Iri => format!("{value} ; rr:termType rr:IRI"),
        TermType::BlankNode => format!("{value} ; rr:termType rr:BlankNode"),
        TermType::Literal => format!("{value} ; rr:termType rr:Literal"),
        TermType::Tagged(tag) => format!("{value} ; rr:language {}", string(tag)),
        TermType::Typed(datatype) => format!("{value} ; rr:datatype {datatype}"),
    }
}

/// SQL's names are full of double quotes, which read better inside single ones.
fn string(text: impl fmt::Display) -> String {
    let text = text.to_string();
    if text.contains('"') && !text.contains(['\'', '\\', '\n', '\r']) {
        return format!("'{text}'");
    }
    Literal::new_simple_literal(text).to_string()
}
