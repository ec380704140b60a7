//! URI references as XML and XQuery take them: leniently, and without changing their spelling.

use oxiri::IriRef;

/// Whether the reference begins with a scheme.
pub fn is_absolute(reference: &str) -> bool {
    reference.split_once(':').is_some_and(|(scheme, _)| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '+' | '-' | '.'))
    })
}

/// Resolves a reference as RFC 3986 does, or gives nothing if it needs a base and `base` is relative too.
pub fn resolve(reference: &str, base: &str) -> Option<String> {
    if is_absolute(reference) {
        return Some(reference.to_owned());
    }
    is_absolute(base).then(|| IriRef::parse_unchecked(base).resolve_unchecked(reference).into_inner())
}
