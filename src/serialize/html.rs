//! What the HTML and XHTML methods know of HTML's vocabulary. Names are given in lower case.

use icu_normalizer::ComposingNormalizerBorrowed;
use percent_encoding::{CONTROLS, utf8_percent_encode};

use crate::model::{QName, Text, namespace};

const SVG: &str = "http://www.w3.org/2000/svg";
const MATHML: &str = "http://www.w3.org/1998/Math/MathML";

/// Whether HTML5 wants the elements of this namespace written without a prefix.
pub fn is_native_namespace(uri: &str) -> bool {
    matches!(uri, namespace::XHTML | SVG | MATHML)
}

/// Whether the element never has content.
pub fn is_void(element: &str, is_html_5: bool) -> bool {
    match element {
        "area" | "base" | "br" | "col" | "embed" | "hr" | "img" | "input" | "link" | "meta" | "param" => true,
        "command" | "keygen" | "source" | "track" | "wbr" => is_html_5,
        "basefont" | "frame" | "isindex" => !is_html_5,
        _ => false,
    }
}

/// Whether white space around the element's tags is not rendered.
pub fn is_block(element: &str) -> bool {
    #[rustfmt::skip]
    const BLOCKS: &[&str] = &[
        "address", "article", "aside", "base", "blockquote", "body", "caption", "center", "col", "colgroup", "dd",
        "details", "dialog", "dir", "div", "dl", "dt", "fieldset", "figcaption", "figure", "footer", "form", "frame",
        "frameset", "h1", "h2", "h3", "h4", "h5", "h6", "head", "header", "hgroup", "hr", "html", "legend", "li", "link",
        "main", "menu", "meta", "nav", "ol", "p", "pre", "script", "section", "style", "summary", "table", "tbody", "td",
        "tfoot", "th", "thead", "title", "tr", "ul",
    ];
    BLOCKS.binary_search(&element).is_ok()
}

/// Whether all white space within the element counts.
pub fn is_formatted(element: &str) -> bool {
    matches!(element, "pre" | "script" | "style" | "textarea" | "title")
}

/// Whether the attribute is one whose only value is its own name.
pub fn is_boolean_attribute(attribute: &str) -> bool {
    #[rustfmt::skip]
    const BOOLEANS: &[&str] = &[
        "allowfullscreen", "async", "autofocus", "autoplay", "checked", "compact", "controls", "declare", "default",
        "defer", "disabled", "formnovalidate", "hidden", "ismap", "itemscope", "loop", "multiple", "muted", "nohref",
        "noresize", "noshade", "novalidate", "nowrap", "open", "readonly", "required", "reversed", "scoped", "seamless",
        "selected", "typemustmatch",
    ];
    BOOLEANS.binary_search(&attribute).is_ok()
}

pub fn is_uri_attribute(element: &str, attribute: &str) -> bool {
    matches!(
        (attribute, element),
        ("action", "form")
            | ("archive" | "codebase", "applet" | "object")
            | ("background", "body")
            | ("cite", "blockquote" | "del" | "ins" | "q")
            | ("classid" | "data", "object")
            | ("datasrc", "button" | "div" | "input" | "object" | "select" | "span" | "table" | "textarea")
            | ("for", "script")
            | ("formaction", "button" | "input")
            | ("href", "a" | "area" | "base" | "link")
            | ("icon", "command")
            | ("longdesc", "frame" | "iframe" | "img")
            | ("manifest", "html")
            | ("name", "a")
            | ("poster", "video")
            | ("profile", "head")
            | (
                "src",
                "audio" | "embed" | "frame" | "iframe" | "img" | "input" | "script" | "source" | "track" | "video"
            )
            | ("usemap", "img" | "input" | "object")
    )
}

/// Percent-encodes all but printable ASCII.
pub fn escape_uri(uri: &str) -> String {
    utf8_percent_encode(&ComposingNormalizerBorrowed::new_nfc().normalize(uri), CONTROLS).to_string()
}

/// Whether these attributes make a `meta` element declare the content type.
pub fn declares_content_type(attributes: &[(QName, Text)]) -> bool {
    attributes.iter().any(|(name, value)| {
        name.local().eq_ignore_ascii_case("http-equiv") && value.trim().eq_ignore_ascii_case("content-type")
    })
}
