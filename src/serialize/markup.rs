//! The XML, XHTML and HTML methods.

use super::charset::Charset;
use super::escape::{Escaper, Place};
use super::html;
use super::indent::Indenter;
use super::parameters::{Method, Parameters};
use crate::error::{Code, Result, bail};
use crate::model::name::is_xml_space;
use crate::model::{Binding, NamespaceStack, QName, StartTag, Text, namespace};

/// Appends markup to a buffer, which the caller may empty whenever [`Self::is_settled`] allows.
pub struct Markup {
    parameters: Parameters,
    is_html_5: bool,
    escaper: Escaper,
    indenter: Option<Indenter>,
    namespaces: NamespaceStack,
    /// The prefixes declared so far, if prefixes are to be undeclared.
    prefixes: Vec<Text>,
    open: Vec<Element>,
    /// The names of the open elements, end to end.
    names: String,
    /// Whether the last start tag still lacks its `>`, since the element may turn out to be empty.
    in_start_tag: bool,
    has_root: bool,
    has_outer_text: bool,
    /// The depth within a `meta` element that ours has replaced.
    skipping: usize,
}

#[derive(Clone)]
struct Element {
    name_start: usize,
    content: Content,
    when_empty: WhenEmpty,
    has_our_meta: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    Escaped,
    Cdata,
    /// Within HTML's `script` and `style`.
    Raw,
}

#[derive(Clone, Copy)]
enum WhenEmpty {
    /// The start tag ends so, and there is no end tag.
    Close(&'static str),
    EndTag,
}

impl Markup {
    /// Checks that the parameters fit together, and writes the XML declaration.
    pub fn begin(parameters: &Parameters, charset: Charset, out: &mut String) -> Result<Self> {
        parameters.check_versions()?;
        if parameters.method != Method::Html && parameters.wants_declaration(charset.is_unicode())? {
            out.extend(["<?xml version=\"", parameters.xml_version(), "\" encoding=\"", parameters.encoding.as_str()]);
            out.push_str(match parameters.standalone {
                Some(true) => "\" standalone=\"yes\"?>",
                Some(false) => "\" standalone=\"no\"?>",
                None => "\"?>",
            });
            out.extend(parameters.indent.then_some('\n'));
        }
        Ok(Self {
            parameters: parameters.clone(),
            is_html_5: parameters.is_html_5(),
            escaper: Escaper::new(parameters, charset),
            indenter: parameters.indent.then(Indenter::default),
            namespaces: NamespaceStack::default(),
            prefixes: Vec::new(),
            open: Vec::new(),
            names: String::new(),
            in_start_tag: false,
            has_root: false,
            has_outer_text: false,
            skipping: 0,
        })
    }

    /// Whether nothing in the buffer can still change.
    pub fn is_settled(&self) -> bool {
        self.indenter.as_ref().is_none_or(Indenter::is_settled)
    }

    /// A copy that writes more children of the open element, unless their text depends on their siblings.
    pub fn for_more_children(&self) -> Option<Self> {
        let depends_on_siblings = self.indenter.is_some() || self.parameters.undeclares_prefixes();
        (!depends_on_siblings && self.skipping == 0 && !self.open.is_empty()).then(|| self.between_children())
    }

    pub fn between_children(&self) -> Self {
        Self {
            parameters: self.parameters.clone(),
            escaper: self.escaper.clone(),
            indenter: None,
            namespaces: self.namespaces.clone(),
            prefixes: self.prefixes.clone(),
            open: self.open.clone(),
            names: self.names.clone(),
            in_start_tag: false,
            ..*self
        }
    }

    /// Takes what such a copy has written.
    pub fn written(&mut self, markup: &str, out: &mut String) {
        self.close_start_tag(out);
        out.push_str(markup);
    }

    pub fn start_element(&mut self, tag: StartTag<'_>, out: &mut String) -> Result<()> {
        let html_name = self.html_name(tag.name);
        let html_name = html_name.as_deref();
        let is_replaced = html_name == Some("meta")
            && self.open.last().is_some_and(|parent| parent.has_our_meta)
            && html::declares_content_type(tag.attributes);
        if self.skipping > 0 || is_replaced {
            self.skipping += 1;
            return Ok(());
        }
        if self.is_html_5 && html::is_native_namespace(tag.name.namespace()) && !tag.name.prefix().is_empty() {
            let name = QName::new("", tag.name.namespace().clone(), tag.name.local().clone());
            return self.start_element(StartTag { name: &name, ..tag }, out);
        }
        let is_block = self.parameters.method == Method::Xml || html_name.is_some_and(html::is_block);
        self.begin_child(is_block, out);
        if self.open.is_empty() {
            self.begin_outermost(tag.name, html_name, out)?;
        }
        self.write_start_tag(tag, html_name, out)?;
        if let Some(indenter) = &mut self.indenter {
            indenter.open(is_block, preserves_space(&self.parameters, tag, html_name));
        }
        let element = Element {
            name_start: self.names.len(),
            content: self.content_of(tag.name, html_name),
            when_empty: self.when_empty(html_name),
            has_our_meta: false,
        };
        self.open.push(element);
        push_name(tag.name, &mut self.names);
        self.in_start_tag = true;
        if html_name == Some("head") && self.parameters.include_content_type {
            self.write_content_type(tag.name, out)
        } else {
            Ok(())
        }
    }

    pub fn end_element(&mut self, out: &mut String) {
        if self.skipping > 0 {
            self.skipping -= 1;
            return;
        }
        let Some(element) = self.open.pop() else { return };
        let is_block = self.indenter.as_mut().is_some_and(|indenter| indenter.close(out));
        let name = &self.names[element.name_start..];
        match (std::mem::take(&mut self.in_start_tag), element.when_empty) {
            (true, WhenEmpty::Close(ending)) => out.push_str(ending),
            (true, WhenEmpty::EndTag) => out.extend(["></", name, ">"]),
            (false, _) => {
                out.push_str("</");
                out.push_str(name);
                out.push('>');
            }
        }
        self.names.truncate(element.name_start);
        self.namespaces.leave();
        self.end_child(is_block, out);
    }

    pub fn text(&mut self, text: &str, out: &mut String) -> Result<()> {
        if text.is_empty() || self.skipping > 0 {
            return Ok(());
        }
        self.close_start_tag(out);
        let content = self.open.last().map(|parent| parent.content);
        if content.is_none() && !text.chars().all(is_xml_space) {
            self.has_outer_text = true;
            self.require_no_prolog("text outside the root element")?;
        }
        if let Some(indenter) = &mut self.indenter {
            indenter.text(content != Some(Content::Escaped) || !text.chars().all(is_xml_space));
        }
        match content {
            None | Some(Content::Escaped) => self.escaper.write(text, Place::Content, out),
            Some(Content::Cdata) => self.escaper.write_cdata(text, out),
            Some(Content::Raw) => self.escaper.write(text, Place::Literal, out),
        }
    }

    pub fn comment(&mut self, text: &str, out: &mut String) -> Result<()> {
        self.write_leaf(&["<!--"], text, "-->", out)
    }

    pub fn processing_instruction(&mut self, target: &str, data: &str, out: &mut String) -> Result<()> {
        let is_html = self.parameters.method == Method::Html;
        if is_html && data.contains('>') {
            bail!(Code::SERE0015, "in HTML, the processing instruction `{target}` cannot hold `>`");
        }
        let gap = if data.is_empty() { "" } else { " " };
        self.write_leaf(&["<?", target, gap], data, if is_html { ">" } else { "?>" }, out)
    }

    fn write_leaf(&mut self, opening: &[&str], text: &str, closing: &str, out: &mut String) -> Result<()> {
        if self.skipping > 0 {
            return Ok(());
        }
        let is_block = self.parameters.method == Method::Xml || self.open.is_empty();
        self.begin_child(is_block, out);
        out.extend(opening.iter().copied());
        self.escaper.write_unmapped(text, Place::Literal, out)?;
        out.push_str(closing);
        self.end_child(is_block, out);
        Ok(())
    }

    #[inline]
    fn close_start_tag(&mut self, out: &mut String) {
        if std::mem::take(&mut self.in_start_tag) {
            out.push('>');
            if let Some(indenter) = &mut self.indenter {
                indenter.after_start_tag(out);
            }
        }
    }

    #[inline]
    fn begin_child(&mut self, is_block: bool, out: &mut String) {
        self.close_start_tag(out);
        if let Some(indenter) = &mut self.indenter {
            indenter.before_child(is_block, out);
        }
    }

    #[inline]
    fn end_child(&mut self, is_block: bool, out: &mut String) {
        if let Some(indenter) = &mut self.indenter {
            indenter.after_child(is_block, out);
        }
    }

    /// Writes the document type declaration, if one is due before this element.
    fn begin_outermost(&mut self, name: &QName, html_name: Option<&str>, out: &mut String) -> Result<()> {
        if std::mem::replace(&mut self.has_root, true) {
            return self.require_no_prolog("a second root element");
        }
        let Parameters { method, doctype_public, doctype_system, indent, .. } = &self.parameters;
        let is_html = *method == Method::Html;
        let public = doctype_public.as_deref().filter(|_| is_html || doctype_system.is_some());
        let is_html_5_page = self.is_html_5 && html_name == Some("html") && !self.has_outer_text;
        if public.is_none() && doctype_system.is_none() && !is_html_5_page {
            return Ok(());
        }
        out.push_str("<!DOCTYPE ");
        if is_html {
            out.push_str("html");
        } else {
            push_name(name, out);
        }
        if let Some(public) = public {
            out.extend([" PUBLIC \"", public, "\""]);
        }
        if let Some(system) = doctype_system.as_deref() {
            let quote = if system.contains('"') { "'" } else { "\"" };
            out.push_str(if public.is_some() { " " } else { " SYSTEM " });
            out.push_str(quote);
            self.escaper.write_unmapped(system, Place::Literal, out)?;
            out.push_str(quote);
        }
        out.push_str(if *indent { ">\n" } else { ">" });
        Ok(())
    }

    /// Fails if the parameters promise a well-formed document, which `found` rules out.
    fn require_no_prolog(&self, found: &str) -> Result<()> {
        let Parameters { method, doctype_system, standalone, .. } = &self.parameters;
        if *method != Method::Html && (doctype_system.is_some() || standalone.is_some()) {
            bail!(Code::SEPM0004, "`doctype-system` and `standalone` need a document, but the result has {found}");
        }
        Ok(())
    }

    /// Writes all of a start tag but its end.
    fn write_start_tag(&mut self, tag: StartTag<'_>, html_name: Option<&str>, out: &mut String) -> Result<()> {
        out.push('<');
        push_name(tag.name, out);
        let adjusted = self.adjusted_namespaces(tag);
        let namespaces = adjusted.as_deref().unwrap_or(tag.namespaces);
        // In markup, bindings are inherited whatever the tree says.
        for Binding { prefix, uri } in self.namespaces.enter(StartTag { namespaces, inherits_namespaces: true, ..tag })
        {
            if prefix.is_empty() {
                out.push_str(" xmlns=\"");
            } else if !uri.is_empty() || self.parameters.undeclares_prefixes() {
                out.extend([" xmlns:", prefix.as_str(), "=\""]);
                if self.parameters.undeclares_prefixes() && !self.prefixes.contains(prefix) {
                    self.prefixes.push(prefix.clone());
                }
            } else {
                continue;
            }
            self.escaper.write_unmapped(uri, Place::Attribute, out)?;
            out.push('"');
        }
        for (name, value) in tag.attributes {
            out.push(' ');
            push_name(name, out);
            self.write_attribute_value(name, value, html_name, out)?;
        }
        Ok(())
    }

    /// The bindings to declare, where they are not simply those of the tag.
    fn adjusted_namespaces(&self, tag: StartTag<'_>) -> Option<Vec<Binding>> {
        let is_dropped =
            |binding: &Binding| self.is_html_5 && !binding.prefix.is_empty() && html::is_native_namespace(&binding.uri);
        let inherited: &[Text] = if tag.inherits_namespaces { &[] } else { &self.prefixes };
        if inherited.is_empty() && !tag.namespaces.iter().any(is_dropped) {
            return None;
        }
        let is_bound = |prefix: &Text| {
            tag.namespaces.iter().any(|binding| binding.prefix == *prefix)
                || tag.attributes.iter().any(|(name, _)| name.prefix() == prefix)
        };
        let undeclared = inherited.iter().filter(|prefix| !is_bound(prefix));
        let undeclarations = undeclared.map(|prefix| Binding { prefix: prefix.clone(), uri: Text::new() });
        Some(tag.namespaces.iter().filter(|binding| !is_dropped(binding)).cloned().chain(undeclarations).collect())
    }

    fn write_attribute_value(
        &self,
        name: &QName,
        value: &str,
        html_name: Option<&str>,
        out: &mut String,
    ) -> Result<()> {
        let is_html = self.parameters.method == Method::Html && html_name.is_some();
        let place = match self.open.last() {
            Some(parent) if parent.content == Content::Raw => Place::Literal,
            _ if is_html => Place::HtmlAttribute,
            _ => Place::Attribute,
        };
        let mut is_uri = false;
        if let Some(element) = html_name.filter(|_| name.namespace().is_empty()) {
            let attribute = name.local().to_ascii_lowercase();
            if is_html && value.eq_ignore_ascii_case(&attribute) && html::is_boolean_attribute(&attribute) {
                return Ok(());
            }
            is_uri = self.parameters.escape_uri_attributes && html::is_uri_attribute(element, &attribute);
        }
        out.push_str("=\"");
        if is_uri {
            self.escaper.write_unmapped(&html::escape_uri(value), place, out)?;
        } else {
            self.escaper.write(value, place, out)?;
        }
        out.push('"');
        Ok(())
    }

    /// Writes a `meta` element as the first child of `head`.
    fn write_content_type(&mut self, head: &QName, out: &mut String) -> Result<()> {
        let media_type = self.parameters.media_type.as_deref().unwrap_or("text/html");
        let content = ecow::eco_format!("{media_type}; charset={}", self.parameters.encoding);
        let name = QName::new(head.prefix().clone(), head.namespace().clone(), "meta");
        let attributes =
            [(QName::unqualified("http-equiv"), Text::from("Content-Type")), (QName::unqualified("content"), content)];
        let meta = StartTag { name: &name, namespaces: &[], attributes: &attributes, inherits_namespaces: true };
        self.start_element(meta, out)?;
        self.end_element(out);
        if let Some(head) = self.open.last_mut() {
            head.has_our_meta = true;
        }
        Ok(())
    }

    /// The local name in lower case, if the method takes this for an element of HTML.
    #[inline]
    fn html_name(&self, name: &QName) -> Option<Text> {
        let (own_namespace, also_in_5) = match self.parameters.method {
            Method::Html => ("", namespace::XHTML),
            Method::Xhtml => (namespace::XHTML, ""),
            _ => return None,
        };
        let uri = name.namespace().as_str();
        (uri == own_namespace || (self.is_html_5 && uri == also_in_5)).then(|| name.local().to_ascii_lowercase())
    }

    fn content_of(&self, name: &QName, html_name: Option<&str>) -> Content {
        let is_html = self.parameters.method == Method::Html;
        let in_raw = self.open.last().is_some_and(|parent| parent.content == Content::Raw);
        if is_html && (in_raw || matches!(html_name, Some("script" | "style"))) {
            Content::Raw
        } else if self.parameters.cdata_section_elements.contains(name) && !(is_html && html_name.is_some()) {
            Content::Cdata
        } else {
            Content::Escaped
        }
    }

    fn when_empty(&self, html_name: Option<&str>) -> WhenEmpty {
        match (self.parameters.method, html_name.map(|name| html::is_void(name, self.is_html_5))) {
            (Method::Html, Some(true)) => WhenEmpty::Close(">"),
            (Method::Xhtml, Some(true)) => WhenEmpty::Close(" />"),
            (Method::Html, Some(false)) | (Method::Xhtml, _) => WhenEmpty::EndTag,
            _ => WhenEmpty::Close("/>"),
        }
    }
}

fn preserves_space(parameters: &Parameters, tag: StartTag<'_>, html_name: Option<&str>) -> bool {
    let is_html_namespace = |name: &QName| matches!(name.namespace().as_str(), "" | namespace::XHTML);
    let is_listed = |listed: &QName| match html_name {
        Some(name) => is_html_namespace(listed) && listed.local().eq_ignore_ascii_case(name),
        None => listed == tag.name,
    };
    html_name.is_some_and(html::is_formatted)
        || parameters.suppress_indentation.iter().any(is_listed)
        || tag.attributes.iter().any(|(name, value)| name.is(namespace::XML, "space") && value.trim() == "preserve")
}

#[inline]
fn push_name(name: &QName, out: &mut String) {
    if !name.prefix().is_empty() {
        out.push_str(name.prefix());
        out.push(':');
    }
    out.push_str(name.local());
}
