//! Parses one batch and copies it into our own tree.

use std::ops::Range;
use std::sync::Arc;

use itertools::Itertools;
use roxmltree::{Document, NodeType};
use rustc_hash::FxHashMap;

use super::Tolerated;
use super::constraints::{Breach, breaches};
use super::dtd::{Attribute, AttributeType, Dtd};
use super::markup::{count_lines, tag_name};
use super::masking::{Masked, masked};
use super::projection::{Keep, Projection};
use super::scanner::scan;
use crate::error::{Code, Error, Result, bail, error};
use crate::model::item::quoted;
use crate::model::{NameId, NodeKind, QName, Text, TreeBuilder, namespace};

pub(super) const BARE_AMPERSAND: &str = "`&` starts no valid reference; write &amp; for the character itself";

/// What all batches of a document have in common.
pub(super) struct Shared {
    pub name: Text,
    pub dtd: Arc<Dtd>,
    pub tolerated: Arc<Tolerated>,
}

/// A stretch of a document, wrapped in the tags of the elements around it so that it is a document itself.
pub struct Batch {
    pub(super) shared: Arc<Shared>,
    pub(super) projection: Option<Arc<Projection>>,
    pub(super) number: u64,
    pub(super) text: String,
    /// Where its own text is, between those tags.
    pub(super) body: Range<usize>,
    pub(super) first_line: usize,
    /// The lines of the elements that began in an earlier batch.
    pub(super) reopened_lines: Vec<usize>,
    /// How many elements end in a later one.
    pub(super) left_open: usize,
    /// Whether a record may lie in it, in whole or in part.
    pub may_hold_record: bool,
}

impl Batch {
    /// Adds it to a tree. Unless it is `continuing` the batch before it, it starts with copies of its ancestors.
    pub(crate) fn copy(&self, builder: &mut TreeBuilder, continuing: bool) -> Result<()> {
        if scan(self, builder, continuing) { Ok(()) } else { self.parse_and_copy(builder, continuing) }
    }

    pub(crate) fn parse_and_copy(&self, builder: &mut TreeBuilder, continuing: bool) -> Result<()> {
        let for_parser = masked(&self.text);
        let document = Document::parse(&for_parser.text).map_err(|fault| self.explain(&fault, &for_parser))?;
        self.check(&document)?;
        let mut nodes = document.descendants();
        builder.reserve(nodes.len() + nodes.len() / 2, self.text.len() / 2);
        let mut copier = Copier {
            batch: self,
            builder,
            names: FxHashMap::default(),
            has_namespaces: self.text.contains("xmlns"),
            counted: self.body.start,
            line: self.first_line,
        };
        let mut reopened = self.reopened_lines.iter();
        let outermost = if self.projection.is_some() { Keep::Tags } else { Keep::Whole };
        let mut open: Vec<(roxmltree::NodeId, Keep)> = Vec::new();
        nodes.next();
        while let Some(node) = nodes.next() {
            let parent = node.parent().map(|parent| parent.id());
            while open.pop_if(|(innermost, _)| Some(*innermost) != parent).is_some() {
                copier.builder.close();
            }
            let is_in_whole = open.last().map_or(outermost, |(_, keep)| *keep) == Keep::Whole;
            match node.node_type() {
                NodeType::Element => {
                    let keep = if is_in_whole { Keep::Whole } else { self.keep(node, open.is_empty()) };
                    if keep == Keep::Nothing {
                        node.descendants().skip(1).for_each(|_| _ = nodes.next());
                        continue;
                    }
                    open.push((node.id(), keep));
                    match reopened.next() {
                        Some(_) if continuing => {}
                        Some(&line) => copier.element(node, line),
                        None => {
                            let line = copier.line_at(node.range().start);
                            copier.element(node, line);
                        }
                    }
                }
                _ if !is_in_whole => {}
                NodeType::Text => copier.builder.add_text(node.text().unwrap_or_default()),
                _ => copier.comment_or_instruction(node),
            }
        }
        // Elements left open end last, so they are the outermost.
        (self.left_open..open.len()).for_each(|_| copier.builder.close());
        Ok(())
    }

    /// An element that lies in several batches must be in all of them, and so is kept like the root.
    #[inline]
    fn keep(&self, element: roxmltree::Node<'_, '_>, is_root: bool) -> Keep {
        let local_name =
            self.name_in_xml_namespace(element).map_or(element.tag_name().name(), |name| &name["xml:".len()..]);
        match self.projection.as_ref().map_or(Keep::Whole, |projection| projection.keep(element, local_name)) {
            Keep::Nothing
                if is_root || element.range().start < self.body.start || element.range().end > self.body.end =>
            {
                Keep::Tags
            }
            keep => keep,
        }
    }

    /// The name of an element with the prefix `xml`, which the parser has seen only masked.
    #[inline]
    fn name_in_xml_namespace(&self, element: roxmltree::Node<'_, '_>) -> Option<&str> {
        let tag = &self.text[element.range().start..];
        tag.starts_with("<xml:").then(|| tag_name(tag))
    }

    /// Applies the rules that the parser does not. The tags around the batch's own text were judged where they stand.
    fn check(&self, document: &Document<'_>) -> Result<()> {
        let Shared { name, dtd, tolerated } = &*self.shared;
        let (mut counted, mut line) = (self.body.start, self.first_line);
        for (offset, breach) in breaches(&self.text, document, dtd).into_iter().filter(|(at, _)| self.body.contains(at))
        {
            line += count_lines(&self.text[counted..offset]);
            counted = offset;
            match breach {
                Breach::Harmless(cause) => tolerated.malformed(name, line, cause),
                Breach::Fatal(cause) => bail!(Code::FODC0002, "{name}:{line}: not well-formed XML: {cause}"),
            }
        }
        Ok(())
    }

    /// The text from a fault on.
    fn text_at(&self, fault: &roxmltree::Error) -> &str {
        let roxmltree::TextPos { row, col } = fault.pos();
        let rest = self.text.splitn(row as usize, '\n').last().unwrap_or_default();
        rest.char_indices().nth(col.saturating_sub(1) as usize).map_or("", |(at, _)| &rest[at..])
    }

    fn explain(&self, fault: &roxmltree::Error, parsed: &Masked<'_>) -> Error {
        use roxmltree::Error as Fault;
        let (reopened, body) = self.text.split_at(self.body.start);
        let lines_before = match fault {
            Fault::UnclosedRootNode | Fault::UnexpectedEndOfStream | Fault::NoRootNode => count_lines(body.trim_end()),
            Fault::DtdDetected => count_lines(body.split("<!DOCTYPE").next().unwrap_or_default()),
            _ => (fault.pos().row as usize).saturating_sub(1 + count_lines(reopened)),
        };
        let cause = match fault {
            Fault::UnclosedRootNode | Fault::UnexpectedEndOfStream => {
                "the text ends before the root element does".into()
            }
            Fault::DtdDetected => "the document type declaration does not end, or is the second".into(),
            Fault::MalformedEntityReference(_) if self.text_at(fault).starts_with("&#") => {
                let reference: String =
                    self.text_at(fault).split_inclusive(';').take(1).flat_map(str::chars).take(12).collect();
                format!("{} stands for no character that XML 1.0 allows", quoted(&reference))
            }
            Fault::MalformedEntityReference(_) => BARE_AMPERSAND.into(),
            Fault::UnknownToken(_) if self.number == 1 && !body.trim_start().starts_with('<') => {
                format!(
                    "the text starts with {}, and not with a tag",
                    quoted(body.trim_start().lines().next().unwrap_or(body))
                )
            }
            Fault::UnknownToken(_)
                if Document::parse(&parsed.text[..self.text.len() - self.text_at(fault).len()]).is_ok() =>
            {
                "the text goes on after the root element has ended; a file holds one document".into()
            }
            _ => parsed.unmask(fault.to_string().replace(&format!(" at {}", fault.pos()), "")),
        };
        let (name, line) = (&self.shared.name, self.first_line + lines_before);
        let error = error!(Code::FODC0002, "{name}:{line}: not well-formed XML: {cause}");
        match fault {
            Fault::UnknownEntityReference(..) => error.with_help(self.shared.dtd.advice_on_unknown_entity()),
            Fault::UnknownNamespace(..) => {
                self.shared.dtd.advice_on_unknown_prefix().into_iter().fold(error, Error::with_help)
            }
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
        self.line += self.batch.text.as_bytes()[self.counted..offset].iter().filter(|&&byte| byte == b'\n').count();
        self.counted = offset;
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
        let (written, namespace) = match (self.batch.name_in_xml_namespace(node), expanded.namespace()) {
            (Some(written), _) => (written, Some(namespace::XML)),
            (None, None) => (expanded.name(), None),
            (None, namespace) => (tag_name(&text[node.range().start..]), namespace),
        };
        let name = self.name(written, namespace);
        self.builder.set_line(line);
        self.builder.open(NodeKind::Element, name);
        if self.has_namespaces {
            self.namespaces(node);
        }
        let declarations = self.batch.shared.dtd.attributes_of(written);
        for attribute in node.attributes() {
            let written = &text[attribute.range_qname()];
            let name = self.name(written, attribute.namespace());
            let value = if written == "xml:id" { attribute.value().trim_matches(' ') } else { attribute.value() };
            self.attribute(name, value, declarations.iter().find(|declared| declared.name == written));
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

    fn attribute(&mut self, name: NameId, value: &str, declared: Option<&Attribute>) {
        match declared.filter(|declared| declared.kind == AttributeType::Tokens) {
            None => self.builder.leaf(NodeKind::Attribute, name, value),
            Some(declared) => {
                let collapsed = value.split(' ').filter(|token| !token.is_empty()).join(" ");
                self.builder.leaf(NodeKind::Attribute, name, &collapsed);
                self.builder.set_role(declared.role);
            }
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
