//! From a mapping's graph to its triples maps, with every check that needs no database.

use oxilangtag::LanguageTag;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{Literal, NamedNode, Term};

use super::graph::{MappingGraph, Node, TYPE};
use super::model::{
    Identifier, JoinCondition, LogicalTable, Mapping, ObjectMap, PredicateObjectMap, RR, TermMap, TermType, TriplesMap,
    parse_template,
};
use crate::error::{Code, Result, bail, error};
use crate::model::item::quoted;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Position {
    Subject,
    Predicate,
    Object,
    Graph,
}

impl Position {
    /// The property that takes a term map, and its shortcut for a constant.
    fn properties(self) -> (&'static str, &'static str) {
        match self {
            Self::Subject => ("subjectMap", "subject"),
            Self::Predicate => ("predicateMap", "predicate"),
            Self::Object => ("objectMap", "object"),
            Self::Graph => ("graphMap", "graph"),
        }
    }

    fn allows(self, term_type: &TermType) -> bool {
        match self {
            Self::Object => true,
            Self::Subject => matches!(term_type, TermType::Iri | TermType::BlankNode),
            Self::Predicate | Self::Graph => *term_type == TermType::Iri,
        }
    }
}

const OF_TRIPLES_MAP: [&str; 4] = ["logicalTable", "subjectMap", "subject", "predicateObjectMap"];
const OF_STATEMENT: [&str; 6] = ["predicate", "predicateMap", "object", "objectMap", "graph", "graphMap"];

pub fn read(graph: &MappingGraph) -> Result<Mapping> {
    let is_triples_map = |node: &Node<'_>| {
        node.names().any(|name| OF_TRIPLES_MAP.contains(&name))
            || node.all(TYPE).any(|class| in_vocabulary(class) == Some("TriplesMap"))
    };
    let reader = Reader { graph, maps: graph.nodes().filter(is_triples_map).map(|node| node.term).collect() };
    if reader.maps.is_empty() {
        return Err(error!(Code::Mapping, "the mapping has no triples map")
            .with_help(format!("a triples map has an rr:logicalTable, where rr: is <{RR}>")));
    }
    let maps = reader.maps.iter().enumerate().map(|(index, term)| {
        let name = if term.is_named_node() { graph.show(term) } else { format!("number {}", index + 1) };
        reader.triples_map(term, &name).map_err(|fault| fault.within(format_args!("triples map {name}")))
    });
    let prefixes = graph.prefixes.iter().filter(|(_, namespace)| namespace != RR).cloned().collect();
    Ok(Mapping { maps: maps.collect::<Result<_>>()?, base: graph.base.clone(), prefixes })
}

/// A constant is the kind of term that it is written as, so a term type that says otherwise has no effect.
pub fn warnings(graph: &MappingGraph) -> impl Iterator<Item = String> {
    graph.nodes().filter_map(|node| {
        let (constant, term_type) = (node.all("constant").next()?, in_vocabulary(node.all("termType").next()?)?);
        let (made, advice) = match (constant, term_type) {
            (Term::Literal(_), "IRI") => ("a literal", "; write it in angle brackets to make an IRI"),
            (Term::Literal(_), "BlankNode") => ("a literal", ""),
            (Term::NamedNode(_), "Literal") => ("an IRI", "; write it in quotes to make a literal"),
            (Term::NamedNode(_), "BlankNode") => ("an IRI", ""),
            _ => return None,
        };
        Some(format!("rr:constant {constant} is {made}, although its rr:termType is rr:{term_type}{advice}"))
    })
}

fn in_vocabulary(term: &Term) -> Option<&str> {
    if let Term::NamedNode(iri) = term { iri.as_str().strip_prefix(RR) } else { None }
}

fn iri(term: &Term, property: &str) -> Result<NamedNode> {
    match term {
        Term::NamedNode(iri) => Ok(iri.clone()),
        other => bail!(Code::Mapping, "rr:{property} must be an IRI, not {other}"),
    }
}

struct Reader<'a> {
    graph: &'a MappingGraph,
    maps: Vec<&'a Term>,
}

impl<'a> Reader<'a> {
    /// Reads the resource that a property points at, and says so in any error.
    fn inside<T>(&self, property: &str, term: &'a Term, read: impl FnOnce(Node<'a>) -> Result<T>) -> Result<T> {
        self.graph.node(term).and_then(read).map_err(|fault| fault.within(format_args!("rr:{property}")))
    }

    fn triples_map(&self, term: &'a Term, name: &str) -> Result<TriplesMap> {
        let node = self.graph.node(term)?;
        // A resource may be its own logical table or subject map, and then has their properties too.
        let plays_other_parts = OF_TRIPLES_MAP.iter().any(|property| node.all(property).any(|value| value == term));
        if !plays_other_parts {
            node.allow_only(&OF_TRIPLES_MAP)?;
        }
        let table = self.inside("logicalTable", node.required("logicalTable")?, logical_table)?;
        let subject = match <[_; 1]>::try_from(self.term_maps(node, Position::Subject)?) {
            Ok([subject]) => subject,
            Err(maps) => bail!(Code::Mapping, "there must be one rr:subjectMap or rr:subject, not {}", maps.len()),
        };
        let (mut classes, mut graphs) = (Vec::new(), Vec::new());
        if let Some(subject_map) = node.optional("subjectMap")? {
            self.inside("subjectMap", subject_map, |subject_map| {
                classes = subject_map.all("class").map(|class| iri(class, "class")).collect::<Result<_>>()?;
                graphs = self.term_maps(subject_map, Position::Graph)?;
                Ok(())
            })?;
        }
        let statement = |term| self.inside("predicateObjectMap", term, |node| self.predicate_object_map(node));
        let statements = node.all("predicateObjectMap").map(statement).collect::<Result<_>>()?;
        Ok(TriplesMap { name: name.to_owned(), table, subject, classes, graphs, statements })
    }

    fn predicate_object_map(&self, node: Node<'a>) -> Result<PredicateObjectMap> {
        node.allow_only(&OF_STATEMENT)?;
        let predicates = self.term_maps(node, Position::Predicate)?;
        let Some(first) = predicates.first() else {
            bail!(Code::Mapping, "rr:predicate or rr:predicateMap is missing")
        };
        let objects = self.objects(node).map_err(|fault| match first {
            TermMap::Constant(predicate) => fault.within(format_args!("for {}", self.graph.show(predicate))),
            _ => fault,
        })?;
        Ok(PredicateObjectMap { predicates, objects, graphs: self.term_maps(node, Position::Graph)? })
    }

    fn objects(&self, node: Node<'a>) -> Result<Vec<ObjectMap>> {
        let constants = node.all("object").map(|term| constant(term, Position::Object).map(ObjectMap::Term));
        let maps = node.all("objectMap").map(|term| {
            self.inside("objectMap", term, |map| match map.has("parentTriplesMap") || map.has("joinCondition") {
                true => self.reference(map),
                false => term_map(map, Position::Object).map(ObjectMap::Term),
            })
        });
        let objects: Vec<_> = constants.chain(maps).collect::<Result<_>>()?;
        if objects.is_empty() {
            bail!(Code::Mapping, "rr:object or rr:objectMap is missing");
        }
        Ok(objects)
    }

    fn reference(&self, node: Node<'a>) -> Result<ObjectMap> {
        let parent = node.required("parentTriplesMap")?;
        if let Some(other) = ["constant", "column", "template"].into_iter().find(|property| node.has(property)) {
            bail!(Code::Mapping, "rr:parentTriplesMap cannot go with rr:{other}");
        }
        let parent = self.maps.iter().position(|map| *map == parent).ok_or_else(|| {
            let written = self.graph.show(parent);
            error!(Code::Mapping, "rr:parentTriplesMap {written} is not a triples map")
                .suggesting(&written, self.maps.iter().map(|map| self.graph.show(map)))
        })?;
        let join = |term| {
            self.inside("joinCondition", term, |condition| {
                let column = |side| {
                    condition.required(side)?;
                    Ok(Identifier::parse(condition.string(side)?.unwrap_or_default()))
                };
                Ok(JoinCondition { child: column("child")?, parent: column("parent")? })
            })
        };
        Ok(ObjectMap::Reference { parent, joins: node.all("joinCondition").map(join).collect::<Result<_>>()? })
    }

    fn term_maps(&self, node: Node<'a>, position: Position) -> Result<Vec<TermMap>> {
        let (property, shortcut) = position.properties();
        let maps = node.all(property).map(|term| self.inside(property, term, |map| term_map(map, position)));
        node.all(shortcut).map(|term| constant(term, position)).chain(maps).collect()
    }
}

fn logical_table(node: Node<'_>) -> Result<LogicalTable> {
    node.all("sqlVersion").try_for_each(|version| iri(version, "sqlVersion").map(drop))?;
    match (node.string("tableName")?, node.string("sqlQuery")?) {
        (Some(table), None) => {
            let (schema, name) = Identifier::parse_qualified(table);
            Ok(LogicalTable::Table { schema, name })
        }
        (None, Some(query)) => Ok(LogicalTable::Query(query.to_owned())),
        _ => bail!(Code::Mapping, "there must be either an rr:tableName or an rr:sqlQuery"),
    }
}

fn constant(term: &Term, position: Position) -> Result<TermMap> {
    let (_, role) = position.properties();
    match term {
        Term::NamedNode(_) => Ok(TermMap::Constant(term.clone())),
        Term::Literal(_) if position == Position::Object => Ok(TermMap::Constant(term.clone())),
        Term::Literal(_) => bail!(Code::Mapping, "a constant {role} must be an IRI, not the literal {term}"),
        _ => Err(error!(Code::Mapping, "a constant {role} cannot be a blank node")
            .with_help(format!("a term map in `[ … ]` goes after rr:{role}Map"))),
    }
}

fn term_map(node: Node<'_>, position: Position) -> Result<TermMap> {
    node.string("inverseExpression")?;
    match (node.optional("constant")?, node.string("column")?, node.string("template")?) {
        (Some(Term::Literal(text)), None, None) if position == Position::Object && text.datatype() == xsd::STRING => {
            Ok(TermMap::Constant(match literal_type(node)? {
                Some(TermType::Tagged(tag)) => Literal::new_language_tagged_literal_unchecked(text.value(), tag).into(),
                Some(TermType::Typed(datatype)) => Literal::new_typed_literal(text.value(), datatype).into(),
                _ => text.clone().into(),
            }))
        }
        (Some(term), None, None) => constant(term, position),
        (None, Some(column), None) => {
            Ok(TermMap::Column(Identifier::parse(column), term_type(node, position, position == Position::Object)?))
        }
        (None, None, Some(template)) => {
            let parts =
                parse_template(template).map_err(|fault| fault.within(format!("rr:template {}", quoted(template))));
            Ok(TermMap::Template(parts?, term_type(node, position, false)?))
        }
        _ => bail!(Code::Mapping, "there must be exactly one of rr:constant, rr:column and rr:template"),
    }
}

fn term_type(node: Node<'_>, position: Position, literal_by_default: bool) -> Result<TermType> {
    let declared = node.optional("termType")?.map(|term| match in_vocabulary(term) {
        Some("IRI") => Ok(TermType::Iri),
        Some("BlankNode") => Ok(TermType::BlankNode),
        Some("Literal") => Ok(TermType::Literal),
        other => {
            let written = other.map_or_else(|| term.to_string(), |name| format!("rr:{name}"));
            Err(error!(Code::Mapping, "rr:termType must be rr:IRI, rr:BlankNode or rr:Literal, not {written}")
                .suggesting(&written, ["rr:IRI", "rr:BlankNode", "rr:Literal"]))
        }
    });
    let term_type = match (declared.transpose()?, literal_type(node)?) {
        (None | Some(TermType::Literal), Some(literal)) => literal,
        (Some(_), Some(_)) => bail!(Code::Mapping, "rr:language and rr:datatype need the rr:termType rr:Literal"),
        (Some(declared), None) => declared,
        (None, None) if literal_by_default => TermType::Literal,
        (None, None) => TermType::Iri,
    };
    if !position.allows(&term_type) {
        let made = if term_type == TermType::BlankNode { "blank node" } else { "literal" };
        bail!(Code::Mapping, "its rr:termType makes a {made}, which a {} cannot be", position.properties().1);
    }
    Ok(term_type)
}

fn literal_type(node: Node<'_>) -> Result<Option<TermType>> {
    match (node.string("language")?, node.optional("datatype")?) {
        (Some(_), Some(_)) => bail!(Code::Mapping, "rr:language cannot go with rr:datatype"),
        // Longer primary subtags are well-formed, but none is registered.
        (Some(tag), None)
            if LanguageTag::parse(tag).is_ok() && tag.split('-').next().is_some_and(|first| first.len() <= 3) =>
        {
            Ok(Some(TermType::Tagged(tag.to_ascii_lowercase().into())))
        }
        (Some(tag), None) => Err(error!(Code::Mapping, "rr:language {} is not a valid language tag", quoted(tag))
            .with_help("use a BCP 47 tag, such as \"en\" or \"pt-BR\"")),
        (None, Some(datatype)) => match iri(datatype, "datatype")? {
            datatype if datatype == rdf::LANG_STRING => {
                bail!(Code::Mapping, "rdf:langString needs rr:language instead")
            }
            datatype => Ok(Some(TermType::Typed(datatype))),
        },
        (None, None) => Ok(None),
    }
}
