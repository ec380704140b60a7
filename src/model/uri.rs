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

/// `ucschar` of RFC 3987.
pub fn is_ucschar(character: char) -> bool {
    match u32::from(character) {
        0xA0..=0xD7FF | 0xF900..=0xFDCF | 0xFDF0..=0xFFEF => true,
        code @ (0x1_0000..=0xD_FFFF | 0xE_1000..=0xE_FFFF) => code & 0xFFFF < 0xFFFE,
        _ => false,
    }
}

/// Appends the IRI-safe form of R2RML: all but RFC 3987's `iunreserved` is percent-encoded.
#[inline]
pub fn push_iri_safe(iri: &mut String, text: &str) {
    let is_unreserved = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~');
    if text.bytes().all(is_unreserved) {
        return iri.push_str(text);
    }
    for character in text.chars() {
        if u8::try_from(character).is_ok_and(is_unreserved) || is_ucschar(character) {
            iri.push(character);
        } else {
            iri.extend(character.encode_utf8(&mut [0; 4]).bytes().map(percent_encoding::percent_encode_byte));
        }
    }
}
