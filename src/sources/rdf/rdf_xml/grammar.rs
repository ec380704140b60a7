//! The grammar of RDF 1.1 XML Syntax, section 7, as a machine with a frame for each open element. So it can stop
//! between any two tags, and takes no stack however deep they nest.

use std::fmt::Display;
use std::sync::Arc;

use oxrdf::vocab::rdf::{LANG_STRING, XML_LITERAL};
use oxrdf::{LiteralRef, NamedNodeRef};

use super::attributes::{Attributes, Meaning};
use super::canonical::CanonicalXml;
use super::other_xml::refuse_other_formats;
use super::scope::Scope;
use super::statements::{Object, Statements, Term, invalid, place};
use super::terms::{Terms, rdf};
use crate::error::Result;
use crate::model::item::quoted;
use crate::model::name::is_xml_space;
use crate::model::rdf12::{self, Feature};
use crate::model::{Node, NodeKind, QName, namespace};
use crate::run::RunState;
use crate::sources::xml::Tolerated;

pub struct Reader<'r> {
    outer_scope: Scope,
    open: Vec<Frame>,
    /// The text of the innermost property element, as long as it has no child element.
    text: String,
    /// How many elements are open within content that is passed over.
    passed_over: usize,
    terms: Terms,
    rdf_type: Term,
    statements: Statements<'r>,
    tolerated: Tolerated,
}

struct Frame {
    element: Node,
    scope: Scope,
    /// For a property element, the statement that its content is the object of.
    statement: Option<Statement>,
    content: Content,
}

struct Statement {
    subject: Term,
    predicate: Term,
    /// What `rdf:ID` names the statement.
    reification: Option<Term>,
}

/// What an element holds.
enum Content {
    /// `nodeElementList`, in `rdf:RDF`.
    Descriptions,
    /// `propertyEltList`, with the number of `rdf:li` so far.
    Properties {
        subject: Term,
        members: u64,
    },
    /// Text, or else one node element.
    Undecided {
        datatype: Option<Term>,
        class: Option<Term>,
    },
    /// Nothing more, since the object is known.
    Complete(Term),
    Collection(Vec<Term>),
    Literal(CanonicalXml),
    /// It gives no statement, and the object is bad.
    Unsupported(Term),
}

pub fn is_blank(text: &str) -> bool {
    text.bytes().all(|byte| is_xml_space(byte.into()))
}

impl<'r> Reader<'r> {
    pub fn new(outer_scope: Scope, label_prefix: &str, statements: Statements<'r>, run: &Arc<RunState>) -> Self {
        Self {
            outer_scope,
            open: Vec::new(),
            text: String::new(),
            passed_over: 0,
            terms: Terms::new(label_prefix),
            rdf_type: rdf("type"),
            statements,
            tolerated: Tolerated::new(run),
        }
    }

    pub fn start(&mut self, element: &Node) -> Result<()> {
        let Some(name) = element.name() else { return Ok(()) };
        let content = self.open.last_mut().map(|parent| &mut parent.content);
        if self.statements.is_spoilt() || matches!(content, Some(Content::Unsupported(_))) {
            self.passed_over += 1;
            return Ok(());
        }
        if let Some(Content::Literal(literal)) = content {
            literal.start(element);
            return Ok(());
        }
        let mut attributes = Attributes::of(element);
        let scope = self.scope_of(element, &mut attributes);
        let (statement, content) = match self.open.last().map(|parent| &parent.content) {
            None => (None, self.root_element(element, name, &scope, &mut attributes)?),
            Some(Content::Properties { .. }) => self.property_element(element, name, &scope, &mut attributes)?,
            Some(_) => (None, self.nested_node_element(element, name, &scope, &mut attributes)?),
        };
        self.report_unused(element, &attributes, &content)?;
        self.open.push(Frame { element: element.clone(), scope, statement, content });
        Ok(())
    }

    /// Takes text, a comment or a processing instruction.
    pub fn leaf(&mut self, node: &Node) -> Result<()> {
        let Some(Frame { element, content, .. }) = self.open.last_mut() else { return Ok(()) };
        let text = node.string_value();
        match content {
            _ if self.statements.is_spoilt() => {}
            Content::Literal(literal) => literal.leaf(node),
            _ if node.kind() != NodeKind::Text => {}
            Content::Undecided { .. } => self.text.push_str(text),
            Content::Unsupported(_) => {}
            _ if is_blank(text) => {}
            _ => {
                let cause = format!("the text {} may not stand in `{}`", quoted(text.trim()), name_of(element));
                return match content {
                    Content::Descriptions => self.statements.skip(node, text, invalid(node, cause)),
                    Content::Complete(_) => {
                        self.statements.spoil(element, format_args!("{cause}, which has an object"))
                    }
                    _ => self.statements.spoil(element, format_args!("{cause}, which holds only elements")),
                };
            }
        }
        Ok(())
    }

    pub fn end(&mut self) -> Result<()> {
        if let Some(remaining) = self.passed_over.checked_sub(1) {
            self.passed_over = remaining;
            return Ok(());
        }
        if let Some(Frame { content: Content::Literal(literal), .. }) = self.open.last_mut()
            && literal.end()
        {
            return Ok(());
        }
        if let Some(frame) = self.open.pop().filter(|_| !self.statements.is_spoilt()) {
            self.end_property_element(frame)?;
        }
        self.text.clear();
        match self.open.last() {
            Some(Frame { content: Content::Descriptions, .. }) => self.statements.end_description(),
            _ => Ok(()),
        }
    }

    fn warn(&self, kind: &'static str, element: &Node, warning: impl Display) {
        let line = element.source().map_or(0, |(_, line)| line as usize);
        self.tolerated.note(kind, line, format_args!("{}: {warning}", place(element)));
    }

    /// Takes the attributes that any element may have.
    fn scope_of(&self, element: &Node, attributes: &mut Attributes) -> Scope {
        for (meaning, attribute) in attributes.iter() {
            if meaning != Meaning::Unqualified && attribute.name().is_some_and(|name| name.namespace().is_empty()) {
                let name = name_of(attribute);
                self.warn("unqualified", element, format_args!("the attribute `{name}` is read as `rdf:{name}`"));
            }
        }
        if let Some(direction) = attributes.take(Meaning::Direction) {
            let line = element.source().map_or(0, |(_, line)| line as usize);
            self.tolerated.note("direction", line, rdf12::dropped_direction(place(element), &written(&direction)));
        }
        let (base, language) = (attributes.take(Meaning::Base), attributes.take(Meaning::Language));
        let outer = self.open.last().map_or(&self.outer_scope, |parent| &parent.scope);
        outer.within(base.as_ref().map(Node::string_value), language.as_ref().map(Node::string_value))
    }

    /// An attribute that says nothing where it stands gets a warning. One whose meaning would be lost is a fault.
    fn report_unused(&mut self, element: &Node, attributes: &Attributes, content: &Content) -> Result<()> {
        let is_rdf = matches!(content, Content::Descriptions);
        for (meaning, attribute) in attributes.iter() {
            let (written, name) = (written(attribute), name_of(element));
            match meaning {
                _ if self.statements.is_spoilt() => {}
                Meaning::Version if is_rdf => {}
                _ if is_rdf && attribute.name().is_some_and(|name| name.namespace() == namespace::XSI) => {}
                Meaning::Version => {
                    self.warn("version", element, format_args!("{written} belongs to RDF 1.2, and is ignored"));
                }
                Meaning::Annotation => {
                    let error = invalid(element, format_args!("{written}: {}", Feature::Annotation.refusal()));
                    self.statements.skip(element, &written, error.with_help(rdf12::HELP))?;
                }
                Meaning::Unqualified if !is_rdf => {
                    self.statements.spoil(element, format_args!("the attribute {written} needs a namespace"))?;
                }
                Meaning::Rdf | Meaning::Li | Meaning::AboutEach if !is_rdf => {
                    self.statements.spoil(element, format_args!("`{}` may not be an attribute", name_of(attribute)))?;
                }
                // A second one is left if it is given both with a prefix and without.
                Meaning::Id | Meaning::NodeId | Meaning::About | Meaning::Resource | Meaning::ParseType
                    if element.attributes().filter(|other| same_meaning(other, attribute)).count() > 1 =>
                {
                    self.statements.spoil(element, format_args!("`{}` is given twice", name_of(attribute)))?;
                }
                _ => self.warn(
                    "ignored",
                    element,
                    format_args!("{written} has no meaning on this `{name}`, and is ignored"),
                ),
            }
        }
        Ok(())
    }

    /// `doc`: `rdf:RDF`, or one node element.
    fn root_element(
        &mut self,
        element: &Node,
        name: &QName,
        scope: &Scope,
        attributes: &mut Attributes,
    ) -> Result<Content> {
        if Meaning::of_element(name) == Meaning::Rdf {
            return Ok(Content::Descriptions);
        }
        refuse_other_formats(element, name)?;
        Ok(Content::Properties { subject: self.node_element(element, name, scope, attributes)?, members: 0 })
    }

    /// A node element within `rdf:RDF` or a property element, which learns of its subject.
    fn nested_node_element(
        &mut self,
        element: &Node,
        name: &QName,
        scope: &Scope,
        attributes: &mut Attributes,
    ) -> Result<Content> {
        self.make_room_for_node(element)?;
        let subject = self.node_element(element, name, scope, attributes)?;
        match self.open.last_mut().map(|parent| &mut parent.content) {
            Some(Content::Collection(members)) => members.push(subject.clone()),
            Some(content @ Content::Undecided { .. }) => *content = Content::Complete(subject.clone()),
            _ => {}
        }
        Ok(Content::Properties { subject, members: 0 })
    }

    fn make_room_for_node(&mut self, element: &Node) -> Result<()> {
        let Some(Frame { element: parent, content, .. }) = self.open.last() else { return Ok(()) };
        match content {
            Content::Descriptions => self.statements.start_description(element),
            Content::Complete(_) => {
                let (name, parent) = (name_of(element), name_of(parent));
                self.statements.spoil(element, format_args!("`{name}` would be a second object of `{parent}`"))?;
            }
            Content::Undecided { .. } if !is_blank(&self.text) => {
                let cause = format!(
                    "`{}` holds both text and elements, as only rdf:parseType=\"Literal\" allows",
                    name_of(parent)
                );
                self.statements.spoil(element, cause)?;
            }
            Content::Undecided { datatype: Some(_), .. } | Content::Undecided { class: Some(_), .. } => {
                let warning = format!("`{}` holds a node, so its rdf:datatype or rdf:type is ignored", name_of(parent));
                self.warn("ignored beside a node", parent, warning);
            }
            _ => {}
        }
        self.text.clear();
        Ok(())
    }

    /// `nodeElement`. Gives its subject.
    fn node_element(
        &mut self,
        element: &Node,
        name: &QName,
        scope: &Scope,
        attributes: &mut Attributes,
    ) -> Result<Term> {
        let subject = match [Meaning::About, Meaning::Id, Meaning::NodeId].map(|meaning| attributes.take(meaning)) {
            [None, None, None] => self.terms.fresh_blank_node(),
            [Some(about), None, None] => scope.iri(about.string_value(), element),
            [None, Some(id), None] => self.terms.identified(id.string_value(), scope, element),
            [None, None, Some(label)] => self.terms.labelled(label.string_value(), element),
            _ => Term::bad("[]", element, "a node has only one of rdf:about, rdf:ID and rdf:nodeID"),
        };
        self.property_attributes(&subject, element, scope, attributes)?;
        match Meaning::of_element(name) {
            Meaning::Description => {}
            Meaning::Ordinary | Meaning::Type => {
                let class = self.terms.named(name, element);
                self.statements.add(&subject, &self.rdf_type, Object::Term(&class), element)?;
            }
            Meaning::Unqualified => self.statements.spoil(element, format_args!("`{name}` needs a namespace"))?,
            _ => self.statements.spoil(element, format_args!("`{name}` may not be a node element"))?,
        }
        Ok(subject)
    }

    /// `propertyAttr`.
    fn property_attributes(
        &mut self,
        subject: &Term,
        element: &Node,
        scope: &Scope,
        attributes: &mut Attributes,
    ) -> Result<()> {
        for (meaning, attribute) in attributes.take_properties() {
            let (Some(name), value) = (attribute.name(), attribute.string_value()) else { continue };
            if meaning == Meaning::Type {
                self.statements.add(subject, &self.rdf_type, Object::Term(&scope.iri(value, element)), element)?;
                continue;
            }
            if meaning == Meaning::Description {
                self.warn(
                    "description",
                    element,
                    format_args!("`{name}` may not be an attribute, but is read as a property"),
                );
            }
            let (predicate, literal) = (self.terms.named(name, element), plain_literal(value, scope, element));
            self.statements.add(subject, &predicate, object_of(&literal), element)?;
        }
        Ok(())
    }

    /// The start of `propertyElt`.
    fn property_element(
        &mut self,
        element: &Node,
        name: &QName,
        scope: &Scope,
        attributes: &mut Attributes,
    ) -> Result<(Option<Statement>, Content)> {
        let Some(Frame { content: Content::Properties { subject, members }, .. }) = self.open.last_mut() else {
            return Err(invalid(element, "a property needs a node around it"));
        };
        let predicate = match Meaning::of_element(name) {
            Meaning::Ordinary | Meaning::Type => self.terms.named(name, element),
            Meaning::Li => {
                *members += 1;
                rdf(format_args!("_{members}"))
            }
            meaning => {
                let fault = if meaning == Meaning::Unqualified { "needs a namespace" } else { "may not be a property" };
                self.statements.spoil(element, format_args!("`{name}` {fault}"))?;
                return Ok((None, Content::Unsupported(subject.clone())));
            }
        };
        let reification =
            attributes.take(Meaning::Id).map(|id| self.terms.identified(id.string_value(), scope, element));
        let statement = Statement { subject: subject.clone(), predicate, reification };
        let content = match attributes.take(Meaning::ParseType) {
            Some(parse_type) => self.content_by_parse_type(element, &parse_type),
            None => self.content_by_attributes(element, scope, attributes)?,
        };
        Ok((Some(statement), content))
    }

    fn content_by_parse_type(&mut self, element: &Node, parse_type: &Node) -> Content {
        match parse_type.string_value() {
            "Resource" => Content::Properties { subject: self.terms.fresh_blank_node(), members: 0 },
            "Collection" => Content::Collection(Vec::new()),
            "Literal" => Content::Literal(CanonicalXml::default()),
            "Triple" => Content::Unsupported(Term::of_rdf_12(&written(parse_type), element, Feature::TripleTerm)),
            _ => {
                let warning = format!(
                    "{} is none of Resource, Collection and Literal, and is read as Literal",
                    written(parse_type)
                );
                self.warn("parse type", element, warning);
                Content::Literal(CanonicalXml::default())
            }
        }
    }

    /// `emptyPropertyElt` if the attributes give the object. `rdf:type` alone is put off, since sloppy files have it
    /// beside a literal.
    fn content_by_attributes(&mut self, element: &Node, scope: &Scope, attributes: &mut Attributes) -> Result<Content> {
        let object = match [Meaning::Resource, Meaning::NodeId].map(|meaning| attributes.take(meaning)) {
            [Some(resource), None] => scope.iri(resource.string_value(), element),
            [None, Some(label)] => self.terms.labelled(label.string_value(), element),
            [Some(_), Some(_)] => Term::bad("[]", element, "a property has only one of rdf:resource and rdf:nodeID"),
            [None, None] if attributes.has(Meaning::Ordinary) || attributes.has(Meaning::Description) => {
                self.terms.fresh_blank_node()
            }
            [None, None] => {
                let mut iri = |meaning| attributes.take(meaning).map(|iri| scope.iri(iri.string_value(), element));
                return Ok(Content::Undecided { datatype: iri(Meaning::Datatype), class: iri(Meaning::Type) });
            }
        };
        self.property_attributes(&object, element, scope, attributes)?;
        Ok(Content::Complete(object))
    }

    fn end_property_element(&mut self, Frame { element, scope, statement, content }: Frame) -> Result<()> {
        let Some(statement) = statement else { return Ok(()) };
        let object = match content {
            Content::Descriptions => return Ok(()),
            Content::Properties { subject: object, .. } | Content::Complete(object) | Content::Unsupported(object) => {
                object
            }
            Content::Collection(members) => self.list(&members, &element)?,
            Content::Literal(literal) => {
                let literal = LiteralRef::new_typed_literal(&literal.text, XML_LITERAL);
                return statement.make(Object::Literal(literal), &element, &mut self.statements);
            }
            Content::Undecided { datatype: None, class: Some(class) } if is_blank(&self.text) => {
                let object = self.terms.fresh_blank_node();
                self.statements.add(&object, &self.rdf_type, Object::Term(&class), &element)?;
                object
            }
            Content::Undecided { datatype, class } => {
                if class.is_some() {
                    let warning = format!("`{}` holds a literal, so its rdf:type is ignored", name_of(&element));
                    self.warn("type of a literal", &element, warning);
                }
                let literal = literal(&self.text, datatype.as_ref(), &scope, &element);
                return statement.make(object_of(&literal), &element, &mut self.statements);
            }
        };
        statement.make(Object::Term(&object), &element, &mut self.statements)
    }

    /// Gives the head of the list.
    fn list(&mut self, members: &[Term], element: &Node) -> Result<Term> {
        let (first, rest) = (rdf("first"), rdf("rest"));
        members.iter().try_rfold(rdf("nil"), |tail, member| {
            let cell = self.terms.fresh_blank_node();
            self.statements.add(&cell, &first, Object::Term(member), element)?;
            self.statements.add(&cell, &rest, Object::Term(&tail), element)?;
            Ok(cell)
        })
    }
}

impl Statement {
    fn make(&self, object: Object<'_>, element: &Node, statements: &mut Statements<'_>) -> Result<()> {
        if let Some(name) = &self.reification {
            statements.add(name, &rdf("type"), Object::Term(&rdf("Statement")), element)?;
            statements.add(name, &rdf("subject"), Object::Term(&self.subject), element)?;
            statements.add(name, &rdf("predicate"), Object::Term(&self.predicate), element)?;
            statements.add(name, &rdf("object"), object, element)?;
        }
        statements.add(&self.subject, &self.predicate, object, element)
    }
}

/// A literal, or the bad term that stands for it.
type Literal<'l> = Result<LiteralRef<'l>, Term>;

fn object_of<'l>(literal: &'l Literal<'_>) -> Object<'l> {
    literal.as_ref().map_or_else(Object::Term, |literal| Object::Literal(*literal))
}

fn plain_literal<'l>(text: &'l str, scope: &'l Scope, element: &Node) -> Literal<'l> {
    Ok(match scope.language_of(text, element)? {
        Some(language) => LiteralRef::new_language_tagged_literal_unchecked(text, language),
        None => LiteralRef::new_simple_literal(text),
    })
}

fn literal<'l>(text: &'l str, datatype: Option<&'l Term>, scope: &'l Scope, element: &Node) -> Literal<'l> {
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

fn name_of(node: &Node) -> String {
    node.name().map(QName::to_string).unwrap_or_default()
}

fn written(attribute: &Node) -> String {
    format!("{}={}", name_of(attribute), quoted(attribute.string_value()))
}

fn same_meaning(a: &Node, b: &Node) -> bool {
    a.name().map(Meaning::of_attribute) == b.name().map(Meaning::of_attribute)
}
