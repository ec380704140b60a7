//! The names that RDF/XML keeps for its own syntax, and the attributes of an element sorted by those names.

use smallvec::SmallVec;

use crate::model::{Node, QName, namespace};

const ITS: &str = "http://www.w3.org/2005/11/its";

/// What a name means to the grammar.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    /// The name of a class or of a property.
    Ordinary,
    Rdf,
    Description,
    Li,
    Id,
    About,
    NodeId,
    Resource,
    Datatype,
    ParseType,
    Type,
    /// `rdf:bagID`, which was withdrawn in 2004, and says nothing of the resource.
    BagId,
    /// `rdf:aboutEach` and `rdf:aboutEachPrefix`, which were withdrawn too.
    AboutEach,
    Base,
    Language,
    /// Any other name that XML reserves.
    Reserved,
    /// In no namespace, and so no IRI.
    Unqualified,
    /// These three are attributes of RDF 1.2.
    Version,
    Annotation,
    Direction,
}

impl Meaning {
    pub fn of_element(name: &QName) -> Self {
        match name.namespace().as_str() {
            "" => Self::Unqualified,
            other => rdf_name(other, name.local()).map_or(Self::Ordinary, Self::of_rdf_name),
        }
    }

    pub fn of_attribute(name: &QName) -> Self {
        let starts_with_xml = |name: &str| name.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("xml"));
        match (name.namespace().as_str(), name.local().as_str()) {
            (namespace::XML, "base") => Self::Base,
            (namespace::XML, "lang") => Self::Language,
            (namespace::RDF, "version") | (ITS, "version") => Self::Version,
            (namespace::RDF, "annotation" | "annotationNodeID") => Self::Annotation,
            (ITS, "dir") => Self::Direction,
            // The first RDF/XML wrote these without a prefix, and readers must still take them.
            ("", local @ ("ID" | "about" | "resource" | "parseType" | "type")) => Self::of_rdf_name(local),
            ("", local) if starts_with_xml(local) => Self::Reserved,
            _ if starts_with_xml(name.prefix()) => Self::Reserved,
            _ => Self::of_element(name),
        }
    }

    fn of_rdf_name(local: &str) -> Self {
        match local {
            "RDF" => Self::Rdf,
            "Description" => Self::Description,
            "li" => Self::Li,
            "ID" => Self::Id,
            "about" => Self::About,
            "nodeID" => Self::NodeId,
            "resource" => Self::Resource,
            "datatype" => Self::Datatype,
            "parseType" => Self::ParseType,
            "type" => Self::Type,
            "bagID" => Self::BagId,
            "aboutEach" | "aboutEachPrefix" => Self::AboutEach,
            _ => Self::Ordinary,
        }
    }
}

/// The rest of a name's IRI after RDF's namespace. The grammar goes by IRIs, wherever the name is split.
fn rdf_name<'n>(own_namespace: &str, local: &'n str) -> Option<&'n str> {
    local.strip_prefix(namespace::RDF.strip_prefix(own_namespace)?)
}

/// The attributes of an element. The grammar takes out those that it uses, and reports the rest.
pub struct Attributes(SmallVec<[(Meaning, Node); 4]>);

impl Attributes {
    pub fn of(element: &Node) -> Self {
        let with_meaning = |attribute: Node| Some((Meaning::of_attribute(attribute.name()?), attribute));
        Self(
            element
                .attributes()
                .filter_map(with_meaning)
                .filter(|(meaning, _)| *meaning != Meaning::Reserved)
                .collect(),
        )
    }

    pub fn iter(&self) -> impl Iterator<Item = (Meaning, &Node)> {
        self.0.iter().map(|(meaning, attribute)| (*meaning, attribute))
    }

    pub fn has(&self, wanted: Meaning) -> bool {
        self.iter().any(|(meaning, _)| meaning == wanted)
    }

    pub fn take(&mut self, wanted: Meaning) -> Option<Node> {
        let index = self.iter().position(|(meaning, _)| meaning == wanted)?;
        Some(self.0.remove(index).1)
    }

    /// Those that make statements: `rdf:type`, and then the others from the last to the first. That order shows in the
    /// results of queries without `order by`, so it is kept from release to release.
    pub fn take_properties(&mut self) -> SmallVec<[(Meaning, Node); 4]> {
        let is_property = |(meaning, _): &(Meaning, Node)| {
            matches!(meaning, Meaning::Ordinary | Meaning::Description | Meaning::Type)
        };
        if !self.0.iter().any(is_property) {
            return SmallVec::new();
        }
        let mut properties: SmallVec<_>;
        (properties, self.0) = self.0.drain(..).partition(is_property);
        properties.sort_by_key(|(meaning, _)| *meaning == Meaning::Type);
        properties.reverse();
        properties
    }
}
