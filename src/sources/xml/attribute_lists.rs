//! The `ATTLIST` declarations of an internal subset, which the parser skips.

use std::sync::LazyLock;

use regex::Regex;
use rustc_hash::FxHashMap;

use crate::model::Role;

/// By element name, as written.
#[derive(Default)]
pub struct AttributeLists(FxHashMap<String, Vec<Declaration>>);

pub struct Declaration {
    pub name: String,
    pub role: Role,
    /// Any type but CDATA has its spaces collapsed.
    pub is_tokens: bool,
    pub default: Option<String>,
}

const QUOTED: &str = r#""[^"]*"|'[^']*'"#;

/// Also matches what could hide the look of a declaration, so as to step over it.
static LIST: LazyLock<Result<Regex, regex::Error>> =
    LazyLock::new(|| Regex::new(&format!(r#"(?s)<!--.*?-->|{QUOTED}|<!ATTLIST\s+([^\s>]+)((?:{QUOTED}|[^>"'])*)>"#)));

static DEFINITION: LazyLock<Result<Regex, regex::Error>> = LazyLock::new(|| {
    Regex::new(&format!(
        r"(\S+)\s+((?:NOTATION\s*)?\([^)]*\)|[A-Z]+)\s+(?:#REQUIRED|#IMPLIED|(?:#FIXED\s+)?({QUOTED}))"
    ))
});

impl AttributeLists {
    pub fn read(doctype: &str) -> Self {
        let mut lists = Self::default();
        if !doctype.contains("<!ATTLIST") {
            return lists;
        }
        let (Ok(list), Ok(definition)) = (&*LIST, &*DEFINITION) else { return lists };
        for found in list.captures_iter(doctype) {
            let (Some(element), Some(definitions)) = (found.get(1), found.get(2)) else { continue };
            let declared = lists.0.entry(element.as_str().to_owned()).or_default();
            for parts in definition.captures_iter(definitions.as_str()) {
                if declared.iter().any(|earlier| earlier.name == parts[1]) {
                    continue;
                }
                let role = match &parts[2] {
                    "ID" => Role::Id,
                    "IDREF" | "IDREFS" => Role::IdRefs,
                    _ => Role::Plain,
                };
                let default = parts.get(3).and_then(|quoted| expand(doctype, quoted.as_str()));
                declared.push(Declaration {
                    name: parts[1].to_owned(),
                    role,
                    is_tokens: &parts[2] != "CDATA",
                    default,
                });
            }
        }
        lists
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn of(&self, element: &str) -> &[Declaration] {
        self.0.get(element).map_or(&[], Vec::as_slice)
    }
}

/// The value of a quoted attribute, with its references replaced.
fn expand(doctype: &str, quoted: &str) -> Option<String> {
    let text = format!("{}<e a={quoted}/>", if quoted.contains('&') { doctype } else { "" });
    let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
    let document = roxmltree::Document::parse_with_options(&text, options).ok()?;
    document.root_element().attribute("a").map(str::to_owned)
}
