//! The XML declaration. The parser takes only a space after `<?xml` and checks no value, so it is read here.

use super::markup::Attributes;
use crate::model::name::is_xml_space;

#[derive(Default)]
pub struct Declaration {
    pub is_standalone: bool,
    /// What is wrong with its names and values.
    pub faults: Vec<&'static str>,
}

/// Whether a processing instruction is in fact a declaration.
pub fn is_declaration(markup: &str) -> bool {
    markup.strip_prefix("<?xml").is_some_and(|rest| rest.starts_with(is_xml_space))
}

/// Reads `XMLDecl`, from `<?xml` through `?>`.
pub fn read(markup: &str) -> Result<Declaration, &'static str> {
    const FORM: &str = r#"an XML declaration has the form <?xml version="1.0" encoding="…" standalone="…"?>, in which only the version is needed"#;
    let (mut attributes, mut declaration) = (Attributes(&markup["<?xml".len()..]), Declaration::default());
    let mut given = attributes.by_ref().peekable();
    for expected in ["version", "encoding", "standalone"] {
        match given.next_if(|(name, value)| name.starts_with(expected) && !value.contains('<')) {
            Some((name, value)) => {
                declaration.faults.extend(fault_in(name, value));
                declaration.is_standalone |= (name, value) == ("standalone", "yes");
            }
            None if expected == "version" => return Err(FORM),
            None => {}
        }
    }
    if given.next().is_none() && attributes.0.trim_start_matches(is_xml_space) == "?>" {
        Ok(declaration)
    } else {
        Err(FORM)
    }
}

fn fault_in(name: &str, value: &str) -> Option<&'static str> {
    let is_number = |digits: &str| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    let is_encoding_name = || {
        value.starts_with(|c: char| c.is_ascii_alphabetic())
            && value.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-'))
    };
    match name {
        "version" if value.strip_prefix("1.").is_some_and(is_number) => None,
        "version" => Some("the version in the XML declaration is not 1.0"),
        "encoding" if is_encoding_name() => None,
        "encoding" => Some("the name of an encoding has only letters, digits, `.`, `_` and `-`"),
        "standalone" if matches!(value, "yes" | "no") => None,
        "standalone" => Some("`standalone` is `yes` or `no`"),
        _ => Some("an XML declaration has only `version`, `encoding` and `standalone`"),
    }
}
