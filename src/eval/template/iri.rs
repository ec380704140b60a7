//! Checks and builds IRIs.

use oxiri::Iri;

use super::values::Violation;
use crate::model::uri;

/// The bytes that are safe anywhere in the path, query or fragment of an IRI.
const PLAIN: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0_u8;
    while byte < 128 {
        table[byte as usize] =
            byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'~' | b'/' | b'=' | b';');
        byte += 1;
    }
    table
};

#[inline]
fn is_plain(text: &str) -> bool {
    text.bytes().fold(true, |plain, byte| plain & PLAIN[usize::from(byte)])
}

/// Whether it has only plain bytes and whole percent-encodings.
#[inline]
fn is_plain_or_encoded(text: &str) -> bool {
    let mut rest = text.as_bytes();
    while let Some(other) = rest.iter().position(|&byte| !PLAIN[usize::from(byte)]) {
        match &rest[other..] {
            [b'%', high, low, after @ ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => rest = after,
            _ => return false,
        }
    }
    true
}

/// Why a text is no absolute IRI. A plain HTTP IRI is recognised without being parsed.
#[inline]
pub fn violation(iri: &str) -> Option<Violation> {
    let after_scheme = iri.strip_prefix("http://").or_else(|| iri.strip_prefix("https://"));
    let is_usual = after_scheme.is_some_and(|rest| is_plain(rest) || rest.splitn(2, '#').all(is_plain_or_encoded));
    if is_usual || Iri::parse(iri).is_ok() {
        None
    } else {
        Some(if uri::is_absolute(iri) { Violation::Iri } else { Violation::RelativeIri })
    }
}

/// The first character that cannot stand where it does in the path, query or fragment of an IRI.
pub fn first_bad_character(iri: &str) -> Option<char> {
    let mut escaped = String::new();
    push_prefixed(&mut escaped, "", iri);
    // A `%` that is escaped starts as it did.
    let is_changed = |&(at, character): &(usize, char)| match character {
        '%' => escaped.get(at..at + 3) != iri.get(at..at + 3),
        _ => !escaped[at..].starts_with(character),
    };
    iri.char_indices().find(is_changed).map(|(_, character)| character)
}

/// Appends a namespace and a local part, with what would make the IRI invalid percent-encoded.
#[inline]
pub fn push_prefixed(iri: &mut String, namespace: &str, local: &str) {
    iri.push_str(namespace);
    if is_plain(local) { iri.push_str(local) } else { push_encoded(iri, namespace, local) }
}

fn push_encoded(iri: &mut String, namespace: &str, local: &str) {
    let mut has_fragment = namespace.contains('#');
    for (at, character) in local.char_indices() {
        let is_allowed = match character {
            '#' => !std::mem::replace(&mut has_fragment, true),
            '%' => {
                local.get(at + 1..at + 3).is_some_and(|digits| digits.bytes().all(|digit| digit.is_ascii_hexdigit()))
            }
            '"' | '<' | '>' | '[' | '\\' | ']' | '^' | '`' | '{' | '|' | '}' => false,
            '!'..='~' => true,
            _ => uri::is_ucschar(character),
        };
        if is_allowed {
            iri.push(character);
        } else {
            iri.extend(character.encode_utf8(&mut [0; 4]).bytes().map(percent_encoding::percent_encode_byte));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_local_part_makes_a_valid_iri(local in "(\\PC|[ -~]|\\p{Cc})*", namespace in "http://example\\.org/(a#|a\\?b=)?") {
            let mut iri = String::new();
            push_prefixed(&mut iri, &namespace, &local);
            prop_assert!(Iri::parse(iri.as_str()).is_ok(), "{iri}");
        }

        #[test]
        fn the_short_cut_agrees_with_the_parser(iri in "https?://[a-c0-9./#:;=%_~ -]{0,12}") {
            prop_assert_eq!(violation(&iri).is_none(), Iri::parse(iri.as_str()).is_ok());
        }
    }
}
