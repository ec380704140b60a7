//! What this processor offers, in the terms that tests declare their needs in.

use super::catalog::{Element, TestCase};

const FEATURES: &[&str] = &[
    "arbitraryPrecisionDecimal",
    "collection-stability",
    "directory-as-collection-uri",
    "higherOrderFunctions",
    "infoset-dtd",
    "moduleImport",
    "non_empty_sequence_collection",
    "non_unicode_codepoint_collation",
    "olson-timezone",
    "serialization",
    "simple-uca-fallback",
    "advanced-uca-fallback",
];

/// The declared dependency that rules a test out, if there is one.
pub fn exclusion(case: &TestCase) -> Option<String> {
    case.dependencies.iter().find_map(unmet)
}

fn unmet(dependency: &Element) -> Option<String> {
    let (kind, values) = (dependency.attribute("type")?, dependency.attribute("value")?);
    let is_needed = dependency.attribute("satisfied") != Some("false");
    if values.split_whitespace().any(|value| is_offered(kind, value)) == is_needed {
        return None;
    }
    Some(match kind {
        "spec" => "spec other than XQuery 3.1".to_owned(),
        _ if is_needed => format!("{kind} {values}"),
        _ => format!("{kind} {values} absent"),
    })
}

fn is_offered(kind: &str, value: &str) -> bool {
    match kind {
        "spec" => matches!(value, "XQ10+" | "XQ30+" | "XQ31+" | "XQ31"),
        "feature" => FEATURES.contains(&value),
        "xml-version" => matches!(value, "1.0" | "1.0:5+"),
        "xsd-version" => value == "1.1",
        "language" | "default-language" => value == "en",
        "calendar" => matches!(value, "AD" | "ISO"),
        "limits" => true,
        "unicode-normalization-form" => matches!(value, "NFC" | "NFD" | "NFKC" | "NFKD"),
        "unicode-version" => value == format!("{}.{}", char::UNICODE_VERSION.0, char::UNICODE_VERSION.1),
        "format-integer-sequence" => value != "\u{FBF4}",
        _ => false,
    }
}
