//! Parses one batch and copies it into our own tree.

use std::ops::Range;
use std::sync::Arc;

use itertools::Itertools;
use roxmltree::{Document, NodeType, ParsingOptions};
use rustc_hash::FxHashMap;

use super::attribute_lists::{AttributeLists, Declaration};
use super::split::{count_lines, tag_name};
use crate::error::{Error, Result, error};
use crate::model::name::split_qname;
use crate::model::{NameId, NodeKind, QName, Text, TreeBuilder, namespace};

/// What all batches of a document have in common.
pub(super) struct Shared {
    pub name: Text,
    /// Where the document type declaration lies in the first batch.
    pub doctype: Option<Range<usize>>,
    pub attribute_lists: AttributeLists,
}

/// A stretch of a document, wrapped in the tags of the elements around it so that it is a document itself.
pub struct Batch {
    pub(super) shared: Arc<Shared>,
    pub(super) number: u64,
    pub(super) text: String,
    pub(super) body_start: usize,
    pub(super) first_line: usize,
    /// The lines of the elements that began in an earlier batch.
    pub(super) reopened_lines: Vec<usize>,
    /// How many elements end in a later one.
    pub(super) left_open: usize,
}

impl Batch {
    /// Adds it to a tree. Unless it is `continuing` the batch before it, it starts with copies of its ancestors.
    pub(super) fn copy(&self, builder: &mut TreeBuilder, continuing: bool) -> Result<()> {
        let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
        let document = Document::parse_with_options(&self.text, options).map_err(|fault| self.explain(&fault))?;
        let nodes = document.descendants();
        builder.reserve(nodes.len() + nodes.len() / 2, self.text.len() / 2);
        let mut copier = Copier {
            batch: self,
            builder,
            names: FxHashMap::default(),
            has_namespaces: self.text.contains("xmlns"),
            counted: self.body_start,
            line: self.first_line,
        };
        let mut reopened = self.reopened_lines.iter();
        let mut open = Vec::new();
        for node in nodes.skip(1) {
            let parent = node.parent().map(|parent| parent.id());
            while open.pop_if(|innermost| Some(*innermost) != parent).is_some() {
                copier.builder.close();
            }
            match node.node_type() {
                NodeType::Text => copier.builder.add_text(node.text().unwrap_or_default()),
                NodeType::Element => {
                    open.push(node.id());
                    match reopened.next() {
                        Some(_) if continuing => {}
                        Some(&line) => copier.element(node, line),
                        None => {
                            let line = copier.line_at(node.range().start);
                            copier.element(node, line);
                        }
                    }
                }
                _ if open.is_empty() && self.is_in_doctype(node.range().start) => {}
                _ => copier.comment_or_instruction(node),
            }
        }
        // Elements left open end last, so they are the outermost.
        (self.left_open..open.len()).for_each(|_| copier.builder.close());
        Ok(())
    }

    /// The parser reports the comments of the internal subset as if they were the document's.
    fn is_in_doctype(&self, offset: usize) -> bool {
        self.shared
            .doctype
            .as_ref()
            .is_some_and(|range| if self.number == 1 { range.contains(&offset) } else { offset < self.body_start })
    }

    fn explain(&self, fault: &roxmltree::Error) -> Error {
        use roxmltree::Error::{NoRootNode, UnclosedRootNode, UnexpectedEndOfStream, UnknownEntityReference};
        let line = match fault {
            UnclosedRootNode | UnexpectedEndOfStream | NoRootNode => {
                self.first_line + count_lines(self.text[self.body_start..].trim_end())
            }
            _ => {
                let repeated = count_lines(&self.text[..self.body_start]);
                self.first_line + (fault.pos().row as usize).saturating_sub(1 + repeated)
            }
        };
        let cause = match fault {
            UnclosedRootNode | UnexpectedEndOfStream => "the text ends before the root element does".to_owned(),
            _ => fault.to_string().replace(&format!(" at {}", fault.pos()), ""),
        };
        let error = error!("FODC0002", "{}:{line}: not well-formed XML: {cause}", self.shared.name);
        match fault {
            UnknownEntityReference(..) => error.with_help("only entities with a value in the document itself are read"),
            _ => error,
        }
    }
}

struct Copier<'a> {
    batch: &'a Batch,
    builder: &'a mut TreeBuilder,
    /// By the name as written, and the namespace.
    names: FxHashMap<(&'a str, Option<&'a str>), NameId>,
    has_namespaces: bool,
    counted: usize,
    line: usize,
}

impl<'a> Copier<'a> {
    fn line_at(&mut self, offset: usize) -> usize {
        // The markup of an entity lies before the place where it is used.
        if let Some(passed) = self.batch.text.as_bytes().get(self.counted..offset) {
            self.line += passed.iter().filter(|&&byte| byte == b'\n').count();
            self.counted = offset;
        }
        self.line
    }

    fn name(&mut self, written: &'a str, namespace: Option<&'a str>) -> NameId {
        *self.names.entry((written, namespace)).or_insert_with(|| {
            let (prefix, local) = written.split_once(':').unwrap_or(("", written));
            self.builder.intern(&QName::new(prefix, namespace.unwrap_or_default(), local))
        })
    }

    fn element(&mut self, node: roxmltree::Node<'a, 'a>, line: usize) {
        let text = self.batch.text.as_str();
        let expanded = node.tag_name();
        let written = match expanded.namespace() {
            None => expanded.name(),
            Some(_) => tag_name(&text[node.range().start..]),
        };
        let name = self.name(written, expanded.namespace());
        self.builder.set_line(line);
        self.builder.open(NodeKind::Element, name);
        if self.has_namespaces {
            self.namespaces(node);
        }
        let lists = &self.batch.shared.attribute_lists;
        let declarations = if lists.is_empty() { &[] } else { lists.of(written) };
        for attribute in node.attributes() {
            let written = &text[attribute.range_qname()];
            let name = self.name(written, attribute.namespace());
            let value = if written == "xml:id" { attribute.value().trim_matches(' ') } else { attribute.value() };
            self.attribute(name, value, declarations.iter().find(|declared| declared.name == written));
        }
        for declared in declarations {
            self.default_attribute(node, declared);
        }
    }

    fn namespaces(&mut self, node: roxmltree::Node<'a, 'a>) {
        let Some(parent) = node.parent() else { return };
        if node.namespaces().map(std::ptr::from_ref).eq(parent.namespaces().map(std::ptr::from_ref)) {
            return;
        }
        for binding in node.namespaces().filter(|binding| !parent.namespaces().contains(binding)) {
            self.builder.add_namespace(binding.name().unwrap_or_default(), binding.uri());
        }
    }

    fn attribute(&mut self, name: NameId, value: &str, declared: Option<&Declaration>) {
        match declared.filter(|declared| declared.is_tokens) {
            None => self.builder.leaf(NodeKind::Attribute, name, value),
            Some(declared) => {
                let collapsed = value.split(' ').filter(|token| !token.is_empty()).join(" ");
                self.builder.leaf(NodeKind::Attribute, name, &collapsed);
                self.builder.set_role(declared.role);
            }
        }
    }

    fn default_attribute(&mut self, node: roxmltree::Node<'a, 'a>, declared: &'a Declaration) {
        let (Some(value), Some((prefix, local))) = (&declared.default, split_qname(&declared.name)) else { return };
        let namespace = match prefix {
            "" if local == "xmlns" => return,
            "" => None,
            "xml" => Some(namespace::XML),
            _ => match node.lookup_namespace_uri(Some(prefix)) {
                None => return,
                bound => bound,
            },
        };
        if !node.attributes().any(|given| given.name() == local && given.namespace() == namespace) {
            let name = self.name(&declared.name, namespace);
            self.attribute(name, value, Some(declared));
        }
    }

    fn comment_or_instruction(&mut self, node: roxmltree::Node<'a, 'a>) {
        match node.pi() {
            Some(instruction) => {
                let target = self.name(instruction.target, None);
                self.builder.leaf(NodeKind::ProcessingInstruction, target, instruction.value.unwrap_or_default());
            }
            None => self.builder.leaf(NodeKind::Comment, NameId::NONE, node.text().unwrap_or_default()),
        }
    }
}
