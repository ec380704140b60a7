//! Serialization parameters, and their values as text.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::error::{Code, Result, bail, error};
use crate::model::atomic::{Decimal, trim_space};
use crate::model::{QName, StaticContext, Text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Xml,
    Html,
    Xhtml,
    Text,
    Json,
    Adaptive,
}

#[derive(Clone, Copy, Debug)]
pub enum Normalization {
    Nfc,
    Nfd,
    Nfkc,
    Nfkd,
}

pub type CharacterMap = FxHashMap<char, Text>;

/// By default: XML in UTF-8, with neither a declaration nor indentation.
#[derive(Clone, Debug)]
pub struct Parameters {
    pub method: Method,
    pub(super) allow_duplicate_names: bool,
    pub(super) byte_order_mark: Option<bool>,
    pub(super) cdata_section_elements: Vec<QName>,
    pub(super) character_map: Arc<CharacterMap>,
    pub(super) doctype_public: Option<Text>,
    pub(super) doctype_system: Option<Text>,
    pub encoding: Text,
    pub(super) escape_uri_attributes: bool,
    pub(super) html_version: Option<f64>,
    pub(super) include_content_type: bool,
    pub(super) indent: bool,
    pub(super) item_separator: Option<Text>,
    pub(super) json_node_output_method: Method,
    pub media_type: Option<Text>,
    pub(super) normalization: Option<Normalization>,
    pub(super) omit_xml_declaration: Option<bool>,
    pub(super) standalone: Option<bool>,
    pub(super) suppress_indentation: Vec<QName>,
    pub(super) undeclare_prefixes: bool,
    pub(super) version: Option<Text>,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            method: Method::Xml,
            allow_duplicate_names: false,
            byte_order_mark: None,
            cdata_section_elements: Vec::new(),
            character_map: Arc::default(),
            doctype_public: None,
            doctype_system: None,
            encoding: "UTF-8".into(),
            escape_uri_attributes: true,
            html_version: None,
            include_content_type: true,
            indent: false,
            item_separator: None,
            json_node_output_method: Method::Xml,
            media_type: None,
            normalization: None,
            omit_xml_declaration: None,
            standalone: None,
            suppress_indentation: Vec::new(),
            undeclare_prefixes: false,
            version: None,
        }
    }
}

impl Parameters {
    /// The parameters that [`Self::set`] takes.
    pub const NAMES: &'static [&'static str] = &[
        "allow-duplicate-names",
        "byte-order-mark",
        "cdata-section-elements",
        "doctype-public",
        "doctype-system",
        "encoding",
        "escape-uri-attributes",
        "html-version",
        "include-content-type",
        "indent",
        "item-separator",
        "json-node-output-method",
        "media-type",
        "method",
        "normalization-form",
        "omit-xml-declaration",
        "standalone",
        "suppress-indentation",
        "undeclare-prefixes",
        "version",
    ];

    /// Sets a parameter as `declare option output:name "value"` does.
    pub fn set(&mut self, name: &str, value: &str, statics: &StaticContext) -> Result<()> {
        let token = trim_space(value);
        let invalid =
            |wanted: &str| error!(Code::SEPM0016, "the output parameter `{name}` takes {wanted}, not {value:?}");
        let flag = || parse_flag(token).ok_or_else(|| invalid("yes or no"));
        let names = || parse_names(token, statics).map_err(|_| invalid("element names with declared prefixes"));
        let unless_empty = |text: &str| (!text.is_empty()).then(|| Text::from(text));
        match name {
            "allow-duplicate-names" => self.allow_duplicate_names = flag()?,
            "byte-order-mark" => self.byte_order_mark = Some(flag()?),
            "cdata-section-elements" => self.cdata_section_elements = names()?,
            "doctype-public" if !value.chars().all(is_public_id_char) => return Err(invalid("a public identifier")),
            "doctype-public" => self.doctype_public = unless_empty(token),
            "doctype-system" if value.contains('"') && value.contains('\'') => {
                return Err(invalid("one kind of quote"));
            }
            "doctype-system" => self.doctype_system = unless_empty(value),
            "encoding" if !token.chars().all(|c| c.is_ascii_graphic()) => {
                return Err(invalid("the name of an encoding"));
            }
            "encoding" => self.encoding = token.into(),
            "escape-uri-attributes" => self.escape_uri_attributes = flag()?,
            "html-version" => self.html_version = Some(parse_version(token).ok_or_else(|| invalid("a decimal"))?),
            "include-content-type" => self.include_content_type = flag()?,
            "indent" => self.indent = flag()?,
            "item-separator" => self.item_separator = Some(value.into()),
            "json-node-output-method" => {
                let method = parse_method(token).filter(|method| !matches!(method, Method::Json | Method::Adaptive));
                self.json_node_output_method = method.ok_or_else(|| invalid("xml, html, xhtml or text"))?;
            }
            "media-type" => self.media_type = unless_empty(token),
            "method" => {
                self.method = parse_method(token).ok_or_else(|| invalid("xml, html, xhtml, text, json or adaptive"))?;
            }
            "normalization-form" => self.normalization = parse_normalization(token)?,
            "omit-xml-declaration" => self.omit_xml_declaration = Some(flag()?),
            "standalone" if token == "omit" => self.standalone = None,
            "standalone" => self.standalone = Some(parse_flag(token).ok_or_else(|| invalid("yes, no or omit"))?),
            "suppress-indentation" => self.suppress_indentation = names()?,
            "undeclare-prefixes" => self.undeclare_prefixes = flag()?,
            "version" => self.version = Some(token.into()),
            "use-character-maps" => bail!(Code::XQST0109, "character maps can only be given in a parameter document"),
            _ => {
                return Err(
                    error!(Code::XQST0109, "there is no output parameter `{name}`").suggesting(name, Self::NAMES)
                );
            }
        }
        Ok(())
    }

    /// Adds an entry to the character map. Tells whether it is the first for that character.
    pub fn map_character(&mut self, character: char, replacement: Text) -> bool {
        Arc::make_mut(&mut self.character_map).insert(character, replacement).is_none()
    }

    pub(super) fn xml_version(&self) -> &str {
        self.version.as_deref().unwrap_or("1.0")
    }

    /// The version that the HTML method writes, unless `version` is no number.
    fn requested_html_version(&self) -> Option<f64> {
        self.html_version.or_else(|| self.version.as_deref().map_or(Some(5.0), parse_version))
    }

    pub(super) fn is_html_5(&self) -> bool {
        let version = match self.method {
            Method::Html => self.requested_html_version(),
            Method::Xhtml => self.html_version,
            _ => None,
        };
        version.is_some_and(|version| version >= 5.0)
    }

    pub(super) fn undeclares_prefixes(&self) -> bool {
        self.undeclare_prefixes && self.method != Method::Html
    }

    pub(super) fn check_versions(&self) -> Result<()> {
        if self.method == Method::Html {
            if !self.requested_html_version().is_some_and(|version| (1.0..6.0).contains(&version)) {
                bail!(Code::SESU0013, "that version of HTML is not supported; use 4.0, 4.01 or 5.0");
            }
            return Ok(());
        }
        match self.xml_version() {
            "1.0" if self.undeclare_prefixes => bail!(Code::SEPM0010, "`undeclare-prefixes` needs XML version 1.1"),
            "1.0" | "1.1" => Ok(()),
            other => bail!(Code::SESU0013, "XML version {other:?} is not supported; use 1.0 or 1.1"),
        }
    }

    /// Unless it is asked for or refused, the XML declaration is written where a parser needs it.
    pub(super) fn wants_declaration(&self, is_unicode: bool) -> Result<bool> {
        let is_other_version = self.xml_version() != "1.0";
        match self.omit_xml_declaration {
            Some(true) if self.standalone.is_some() || (is_other_version && self.doctype_system.is_some()) => {
                bail!(Code::SEPM0009, "the XML declaration cannot be omitted, since `standalone` or `version` needs it")
            }
            Some(omitted) => Ok(!omitted),
            None => Ok(self.standalone.is_some() || is_other_version || !is_unicode),
        }
    }
}

fn parse_flag(token: &str) -> Option<bool> {
    match token {
        "yes" | "true" | "1" => Some(true),
        "no" | "false" | "0" => Some(false),
        _ => None,
    }
}

fn parse_version(token: &str) -> Option<f64> {
    Decimal::parse(token).map(|version| version.to_f64())
}

fn parse_method(token: &str) -> Option<Method> {
    Some(match token.strip_prefix("Q{}").unwrap_or(token) {
        "xml" => Method::Xml,
        "html" => Method::Html,
        "xhtml" => Method::Xhtml,
        "text" => Method::Text,
        "json" => Method::Json,
        "adaptive" => Method::Adaptive,
        _ => return None,
    })
}

fn parse_normalization(token: &str) -> Result<Option<Normalization>> {
    Ok(match token {
        "none" => None,
        "NFC" => Some(Normalization::Nfc),
        "NFD" => Some(Normalization::Nfd),
        "NFKC" => Some(Normalization::Nfkc),
        "NFKD" => Some(Normalization::Nfkd),
        _ => {
            bail!(Code::SESU0011, "the normalization form {token:?} is not supported; use NFC, NFD, NFKC, NFKD or none")
        }
    })
}

fn parse_names(list: &str, statics: &StaticContext) -> Result<Vec<QName>> {
    let default_namespace = statics.namespace("").map_or("", Text::as_str);
    list.split_ascii_whitespace().map(|name| statics.resolve_eqname(name, default_namespace)).collect()
}

/// `PubidChar` of XML 1.0.
fn is_public_id_char(c: char) -> bool {
    c.is_ascii_alphanumeric() || " \r\n-'()+,./:=?;!*#@$_%".contains(c)
}
