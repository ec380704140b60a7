//! The grammar of RDF 1.1 XML Syntax, section 7, as a machine with a frame for each open element. So it can stop
//! between any two tags, and takes no stack however deep they nest.

mod nodes;
mod properties;

use std::fmt::Display;
use std::sync::Arc;

use super::attributes::{Attributes, Meaning};
use super::canonical::CanonicalXml;
use super::scope::Scope;
use super::statements::{Statements, Term, invalid, place};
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
                let cause = format!(
                    "the text {} may not stand in `{}`",
                    quoted(text.trim_matches(is_xml_space)),
                    name_of(element)
                );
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

    fn warn(&self, kind: &str, element: &Node, warning: impl Display) {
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
                    &format!("ignored {}", name_of(attribute)),
                    element,
                    format_args!("{written} has no meaning on this `{name}`, and is ignored"),
                ),
            }
        }
        Ok(())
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
