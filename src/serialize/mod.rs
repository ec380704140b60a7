//! XSLT and XQuery Serialization 3.1: items as XML, HTML, XHTML, text, JSON or in the adaptive form.

mod adaptive;
mod charset;
mod children;
mod escape;
mod html;
mod indent;
mod json;
mod markup;
mod parameter_element;
mod parameters;
mod quads;
#[cfg(test)]
mod tests;

use std::io::{self, Write};

pub use parameters::{Method, Parameters};
pub use quads::{EncodedQuads, EncodedTerm, QuadEncoder, QuadHash, QuadLine, hash_of_quad};

use self::charset::Charset;
use self::children::ChildWriter;
use self::escape::{Escaper, Place};
use self::markup::Markup;
use crate::error::{Code, Error, Result, bail, error};
use crate::model::{Delegate, Item, NodeKind, Receiver, Sequence, StartTag};

/// How much text is gathered for one write.
const CHUNK: usize = 64 * 1024;

/// Writes items as they arrive. With the XML, HTML, XHTML and text methods it also takes markup as events.
pub struct Serializer<W: Write> {
    parameters: Parameters,
    escaper: Escaper,
    /// Absent for the methods that write no tags.
    markup: Option<Markup>,
    /// Text that more text may follow. Normalization and CDATA sections treat adjacent pieces as one.
    held_text: Option<String>,
    buffer: String,
    charset: Charset,
    writer: W,
    /// How many nodes are open. An event at depth 0 begins an item.
    depth: usize,
    previous: Option<ItemKind>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ItemKind {
    Atomic,
    Other,
}

/// The characters that a [`Serializer`] would encode, without a byte order mark.
pub fn to_string(items: &Sequence, parameters: &Parameters) -> Result<String> {
    let mut serializer =
        Serializer::new(&Parameters { byte_order_mark: Some(false), ..parameters.clone() }, Vec::new())?;
    serializer.charset = Charset::Utf8;
    items.try_each(|item| serializer.item(item))?;
    String::from_utf8(serializer.finish()?).map_err(|cause| error!(Code::Output, "{cause}"))
}

impl<W: Write> Serializer<W> {
    pub fn new(parameters: &Parameters, writer: W) -> Result<Self> {
        let charset = Charset::for_label(&parameters.encoding)?;
        let escaper = Escaper::new(parameters, charset);
        let mut buffer = String::new();
        if charset.is_unicode()
            && parameters.byte_order_mark.unwrap_or(parameters.encoding.eq_ignore_ascii_case("UTF-16"))
        {
            buffer.push('\u{FEFF}');
        }
        let markup = match parameters.method {
            Method::Xml | Method::Xhtml | Method::Html => Some(Markup::begin(parameters, charset, &mut buffer)?),
            Method::Text | Method::Json | Method::Adaptive => None,
        };
        let joins_text = parameters.normalization.is_some() || !parameters.cdata_section_elements.is_empty();
        let held_text = joins_text.then(String::new);
        Ok(Self {
            parameters: parameters.clone(),
            escaper,
            markup,
            held_text,
            buffer,
            charset,
            writer,
            depth: 0,
            previous: None,
        })
    }

    pub fn item(&mut self, item: &Item) -> Result<()> {
        match self.parameters.method {
            Method::Json => {
                if self.previous.replace(ItemKind::Other).is_some() {
                    bail!(
                        Code::SERE0023,
                        "JSON output is one value, but the result has several items; put them in an array"
                    );
                }
                json::write(item, &self.parameters, &self.escaper, &mut self.buffer)?;
            }
            Method::Adaptive => {
                if self.previous.replace(ItemKind::Other).is_some() {
                    self.buffer.push_str(self.parameters.item_separator.as_deref().unwrap_or("\n"));
                }
                adaptive::write(item, &self.parameters, &self.escaper, &mut self.buffer)?;
            }
            _ => item.flatten(&mut |member| self.normalized_item(member))?,
        }
        self.write_when_full()
    }

    /// Writes what is still held back, and flushes the writer.
    pub fn finish(mut self) -> Result<W> {
        if self.parameters.method == Method::Json && self.previous.is_none() {
            self.buffer.push_str("null");
        }
        self.release_text()?;
        self.write_buffer()?;
        self.writer.flush().map_err(unwritable)?;
        Ok(self.writer)
    }

    fn normalized_item(&mut self, item: &Item) -> Result<()> {
        match item {
            Item::Atomic(_) | Item::Term(_) => {
                self.begin_item(ItemKind::Atomic)?;
                self.characters(&item.string_value()?)
            }
            Item::Node(node) if !matches!(node.kind(), NodeKind::Attribute | NodeKind::Namespace) => {
                self.begin_item(ItemKind::Other)?;
                self.depth += 1;
                let replayed = node.replay(self);
                self.depth = self.depth.saturating_sub(1);
                replayed
            }
            _ => {
                let error = error!(Code::SENR0001, "{} cannot be written by itself as markup or text", item.describe());
                Err(error.with_help(match item {
                    Item::Node(_) => "put it in an element, or take its value with `string()`",
                    _ => "the adaptive output method shows any item",
                }))
            }
        }
    }

    /// Writes what separates the next item from the last, unless a node is open.
    #[inline]
    fn begin_item(&mut self, kind: ItemKind) -> Result<()> {
        if self.depth > 0 {
            return Ok(());
        }
        match (self.previous.replace(kind), self.parameters.item_separator.clone()) {
            (Some(_), Some(separator)) => self.characters(&separator),
            (Some(ItemKind::Atomic), None) if kind == ItemKind::Atomic => self.characters(" "),
            _ => Ok(()),
        }
    }

    #[inline]
    fn characters(&mut self, text: &str) -> Result<()> {
        let Some(held) = &self.held_text else { return self.write_text(text) };
        // No character of ASCII combines with those before it.
        let may_be_cdata = self.depth > 0 && !self.parameters.cdata_section_elements.is_empty();
        if held.len() >= CHUNK && !may_be_cdata && text.starts_with(|first: char| first.is_ascii()) {
            self.release_text()?;
        }
        self.held_text.get_or_insert_default().push_str(text);
        Ok(())
    }

    #[inline]
    fn release_text(&mut self) -> Result<()> {
        self.held_text.as_mut().map(std::mem::take).map_or(Ok(()), |text| self.write_text(&text))
    }

    #[inline]
    fn write_text(&mut self, text: &str) -> Result<()> {
        match &mut self.markup {
            Some(markup) => markup.text(text, &mut self.buffer)?,
            None => self.escaper.write(text, Place::Plain, &mut self.buffer)?,
        }
        self.write_when_full()
    }

    #[inline]
    fn with_markup(&mut self, write: impl FnOnce(&mut Markup, &mut String) -> Result<()>) -> Result<()> {
        if self.markup.is_some() {
            self.release_text()?;
        }
        if let Some(markup) = &mut self.markup {
            write(markup, &mut self.buffer)?;
        }
        self.write_when_full()
    }

    #[inline]
    fn write_when_full(&mut self) -> Result<()> {
        if self.buffer.len() >= CHUNK && self.markup.as_ref().is_none_or(Markup::is_settled) {
            self.write_buffer()?;
        }
        Ok(())
    }

    fn write_buffer(&mut self) -> Result<()> {
        self.writer.write_all(&self.charset.encode(&self.buffer)?).map_err(unwritable)?;
        self.buffer.clear();
        Ok(())
    }
}

impl<W: Write> Receiver for Serializer<W> {
    fn start_element(&mut self, tag: StartTag<'_>) -> Result<()> {
        self.begin_item(ItemKind::Other)?;
        self.depth += 1;
        self.with_markup(|markup, out| markup.start_element(tag, out))
    }

    fn end_element(&mut self) -> Result<()> {
        self.depth = self.depth.saturating_sub(1);
        self.with_markup(|markup, out| {
            markup.end_element(out);
            Ok(())
        })
    }

    fn text(&mut self, text: &str) -> Result<()> {
        self.begin_item(ItemKind::Other)?;
        self.characters(text)
    }

    fn comment(&mut self, text: &str) -> Result<()> {
        self.begin_item(ItemKind::Other)?;
        self.with_markup(|markup, out| markup.comment(text, out))
    }

    fn processing_instruction(&mut self, target: &str, data: &str) -> Result<()> {
        self.begin_item(ItemKind::Other)?;
        self.with_markup(|markup, out| markup.processing_instruction(target, data, out))
    }

    fn delegate(&self) -> Option<Box<dyn Delegate>> {
        if self.held_text.is_some() { None } else { self.markup.as_ref()?.for_more_children().map(ChildWriter::boxed) }
    }

    fn written(&mut self, written: &str) -> Result<()> {
        self.with_markup(|markup, out| {
            markup.written(written, out);
            Ok(())
        })
    }
}

pub fn unwritable(cause: io::Error) -> Error {
    error!(Code::Output, "cannot write the result: {cause}").with_payload(cause)
}
