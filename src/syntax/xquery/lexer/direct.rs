//! Direct constructors and string constructors, which are read character by character.

use super::Lexer;
use crate::error::{Code, Error, Result, Span, error};
use crate::model::Text;
use crate::model::name::{is_name_char, is_xml_space, split_qname};
use crate::syntax::xquery::actions::string_literal;
use crate::syntax::xquery::ast::{Content, DirectElement, Expr, ExprKind, Name, NodeName};

/// Gathers the text between two enclosed expressions or tags.
#[derive(Default)]
struct Pieces {
    done: Vec<Content>,
    text: Text,
    /// Whether the text is more than white space typed as such.
    is_significant: bool,
}

impl Pieces {
    fn add(&mut self, character: char, is_significant: bool) {
        self.text.push(character);
        self.is_significant |= is_significant;
    }

    fn push(&mut self, piece: Content) {
        self.end_text();
        self.done.push(piece);
    }

    fn end_text(&mut self) {
        let (text, is_significant) = (std::mem::take(&mut self.text), std::mem::take(&mut self.is_significant));
        if !text.is_empty() {
            self.done.push(if is_significant { Content::Text(text) } else { Content::BoundarySpace(text) });
        }
    }

    fn finish(mut self) -> Vec<Content> {
        self.end_text();
        self.done
    }
}

impl<'a> Lexer<'a, '_> {
    pub(super) fn direct_constructor(&mut self) -> Result<Expr> {
        let start = self.at;
        let kind = if self.eat("<!--") {
            let content = self.through("--", start)?;
            self.demand(">", "a comment cannot hold `--`")?;
            ExprKind::Comment(string_literal(content.into(), Span::new(start, self.at)))
        } else if self.eat("<?") {
            self.processing_instruction(start)?
        } else {
            self.at += 1;
            ExprKind::DirectElement(self.deeper(start, Self::element)?)
        };
        Ok(Expr::new(start, kind, self.at))
    }

    pub(super) fn string_constructor(&mut self, start: usize) -> Result<Expr> {
        self.at = start + "``[".len();
        let mut pieces = Pieces::default();
        while !self.eat("]``") {
            if self.rest().starts_with("`{") {
                self.at += 1;
                pieces.push(Content::Enclosed(self.enclosed()?));
                self.demand("`", "expected a backtick after the `}`")?;
            } else {
                pieces.add(self.character(start, "this string constructor")?, true);
            }
        }
        Ok(Expr::new(start, ExprKind::Interpolated(pieces.finish()), self.at))
    }

    fn processing_instruction(&mut self, start: usize) -> Result<ExprKind> {
        let target = self.tag_name()?;
        if target.as_ncname().is_none_or(|name| name.eq_ignore_ascii_case("xml")) {
            return Err(error!(Code::XPST0003, "`{target}` cannot name a processing instruction").at(target.span));
        }
        if !self.space() && !self.rest().starts_with("?>") {
            return Err(self.here("expected a space after the target"));
        }
        let content = string_literal(self.through("?>", start)?.into(), Span::new(start, self.at));
        Ok(ExprKind::ProcessingInstruction(NodeName::Fixed(target), content))
    }

    fn element(&mut self) -> Result<DirectElement> {
        let name = self.tag_name().map_err(|error| self.hint_at_iri(error))?;
        let mut attributes = Vec::new();
        loop {
            let spaced = self.space();
            if self.eat("/>") {
                return Ok(DirectElement { name, attributes, content: Vec::new() });
            } else if self.eat(">") {
                let content = self.element_content(&name)?;
                return Ok(DirectElement { name, attributes, content });
            } else if !spaced {
                return Err(self.here("expected an attribute, `>` or `/>`"));
            }
            let attribute = self.tag_name()?;
            self.space();
            self.demand("=", "expected `=` after the attribute's name")?;
            self.space();
            attributes.push((attribute, self.attribute_value()?));
        }
    }

    fn hint_at_iri(&self, error: Error) -> Error {
        match self.rest().starts_with("//") {
            true => error.with_help("in an expression, an IRI is written `xs:anyURI(\"…\")`"),
            false => error,
        }
    }

    fn attribute_value(&mut self) -> Result<Vec<Content>> {
        let start = self.at;
        let quote = match self.rest().as_bytes() {
            [b'{', ..] => return Ok(vec![Content::Enclosed(self.enclosed()?)]),
            [b'"' | b'\'', ..] => &self.rest()[..1],
            _ => return Err(self.here("expected the attribute's value, in quotes or braces")),
        };
        self.at += 1;
        let mut pieces = Pieces::default();
        loop {
            if self.eat(quote) && !self.rest().starts_with(quote) {
                return Ok(pieces.finish());
            } else if self.rest().starts_with('<') {
                return Err(self.here("`<` is written `&lt;` in an attribute"));
            } else if !self.common_content(&mut pieces)? {
                let written = self.character(start, "this attribute value")?;
                pieces.add(if is_xml_space(written) { ' ' } else { written }, true);
            }
        }
    }

    fn element_content(&mut self, name: &Name) -> Result<Vec<Content>> {
        let mut pieces = Pieces::default();
        while !self.eat("</") {
            let start = self.at;
            if self.eat("<![CDATA[") {
                pieces.text.push_str(self.through("]]>", start)?);
                pieces.is_significant = true;
            } else if self.rest().starts_with('<') {
                pieces.push(Content::Direct(self.direct_constructor()?));
            } else if !self.common_content(&mut pieces)? {
                let written = self.character(name.span.start as usize, "this element")?;
                pieces.add(written, !is_xml_space(written));
            }
        }
        let closing = self.tag_name()?;
        self.space();
        self.demand(">", "expected `>`")?;
        if (&closing.qualifier, &closing.local) != (&name.qualifier, &name.local) {
            return Err(error!(Code::XQST0118, "`</{closing}>` does not close `<{name}>`").at(closing.span));
        }
        Ok(pieces.finish())
    }

    /// Takes a reference, a doubled brace or an enclosed expression, if one is next.
    fn common_content(&mut self, pieces: &mut Pieces) -> Result<bool> {
        match self.rest().as_bytes() {
            [brace @ (b'{' | b'}'), again, ..] if brace == again => {
                pieces.add(char::from(*brace), true);
                self.at += 2;
            }
            [b'{', ..] => pieces.push(Content::Enclosed(self.enclosed()?)),
            [b'}', ..] => return Err(self.here("`}` is written `}}` in a constructor")),
            [b'&', ..] => {
                let (meant, length) = self.reference(self.at)?;
                pieces.add(meant, true);
                self.at += length;
            }
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn tag_name(&mut self) -> Result<Name> {
        let (start, rest) = (self.at, self.rest());
        let written = &rest[..rest.find(|c| !is_name_char(c) && c != ':').unwrap_or(rest.len())];
        self.at += written.len();
        let span = Span::new(start, self.at);
        match split_qname(written) {
            Some(_) => Ok(Name::lexical(written, span)),
            None => Err(error!(Code::XPST0003, "expected an XML name").at(span)),
        }
    }

    /// The next character of `what`, which began at `start`.
    fn character(&mut self, start: usize, what: &str) -> Result<char> {
        let unclosed = || error!(Code::XPST0003, "{what} is not closed").at(Span::new(start, start));
        let written = self.checked(self.rest().chars().next().ok_or_else(unclosed)?, self.at)?;
        self.at += written.len_utf8();
        Ok(written)
    }

    /// The text up to `end`, which is taken as well.
    fn through(&mut self, end: &str, start: usize) -> Result<&'a str> {
        let unclosed = || error!(Code::XPST0003, "this is not closed by `{end}`").at(Span::new(start, self.at));
        let (content, _) = self.rest().split_once(end).ok_or_else(unclosed)?;
        self.at += content.len() + end.len();
        Ok(content)
    }

    pub(super) fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    pub(super) fn eat(&mut self, wanted: &str) -> bool {
        let found = self.rest().starts_with(wanted);
        self.at += if found { wanted.len() } else { 0 };
        found
    }

    pub(super) fn demand(&mut self, wanted: &str, complaint: &str) -> Result<()> {
        if self.eat(wanted) { Ok(()) } else { Err(self.here(complaint)) }
    }

    pub(super) fn space(&mut self) -> bool {
        let start = self.at;
        self.at = self.text.len() - self.rest().trim_start_matches(is_xml_space).len();
        self.at > start
    }

    pub(super) fn here(&self, complaint: &str) -> Error {
        let width = self.rest().chars().next().map_or(0, char::len_utf8);
        error!(Code::XPST0003, "{complaint}").at(Span::new(self.at, self.at + width))
    }
}
