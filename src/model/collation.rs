//! Collations: by code point, blind to ASCII case, and the Unicode Collation Algorithm.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use icu_collator::options::{AlternateHandling, CaseLevel, CollatorOptions, MaxVariable, Strength};
use icu_collator::preferences::{CollationCaseFirst, CollationNumericOrdering};
use icu_collator::{CollatorBorrowed, CollatorPreferences};
use icu_locale_core::Locale;

use crate::error::{Code, Result, bail, error};

const CODEPOINT: &str = "http://www.w3.org/2005/xpath-functions/collation/codepoint";
const ASCII_CASE_BLIND: &str = "http://www.w3.org/2005/xpath-functions/collation/html-ascii-case-insensitive";
const UCA: &str = "http://www.w3.org/2013/collation/UCA";

#[derive(Clone, Debug, Default)]
pub struct Collation(Kind);

#[derive(Clone, Debug, Default)]
enum Kind {
    #[default]
    Codepoint,
    AsciiCaseBlind,
    Unicode(Arc<Unicode>),
}

impl Collation {
    /// The collation that `uri` names, resolved against `base` if it is relative.
    pub fn from_uri(uri: &str, base: Option<&str>) -> Result<Self> {
        if uri == CODEPOINT {
            return Ok(Self::default());
        }
        let resolved = base.and_then(|base| oxiri::Iri::parse(base).ok()?.resolve(uri).ok());
        let uri = resolved.as_ref().map_or(uri, |iri| iri.as_str());
        Ok(Self(match uri.split_once('?').unwrap_or((uri, "")) {
            (CODEPOINT, "") => Kind::Codepoint,
            (ASCII_CASE_BLIND, "") => Kind::AsciiCaseBlind,
            (UCA, parameters) => Kind::Unicode(Arc::new(Unicode::new(uri, parameters)?)),
            _ => {
                return Err(error!(Code::FOCH0002, "there is no collation <{uri}>")
                    .with_help(format!("for the order of a language, use <{UCA}?lang=en>")));
            }
        }))
    }

    pub fn uri(&self) -> &str {
        match &self.0 {
            Kind::Codepoint => CODEPOINT,
            Kind::AsciiCaseBlind => ASCII_CASE_BLIND,
            Kind::Unicode(unicode) => &unicode.uri,
        }
    }

    #[inline]
    pub fn is_codepoint(&self) -> bool {
        matches!(self.0, Kind::Codepoint)
    }

    #[inline]
    pub fn compare(&self, a: &str, b: &str) -> Ordering {
        let fold = |byte: u8| byte.to_ascii_lowercase();
        match &self.0 {
            Kind::Codepoint => a.cmp(b),
            Kind::AsciiCaseBlind => a.bytes().map(fold).cmp(b.bytes().map(fold)),
            Kind::Unicode(unicode) => unicode.collator.compare(a, b),
        }
    }

    /// Bytes that compare as `text` does under this collation.
    pub fn key(&self, text: &str) -> Vec<u8> {
        match &self.0 {
            Kind::Codepoint => text.into(),
            Kind::AsciiCaseBlind => text.to_ascii_lowercase().into(),
            Kind::Unicode(unicode) => {
                let mut key = Vec::new();
                let Ok(()) = unicode.collator.write_sort_key_to(text, &mut key);
                key
            }
        }
    }

    /// The first and shortest part of `text` that equals `part`.
    pub fn find(&self, text: &str, part: &str) -> Result<Option<Range<usize>>> {
        let start = match &self.0 {
            Kind::Codepoint => text.find(part),
            Kind::AsciiCaseBlind => text.to_ascii_lowercase().find(&part.to_ascii_lowercase()),
            Kind::Unicode(unicode) => return Ok(unicode.with_units()?.find(text, part)),
        };
        Ok(start.map(|start| start..start + part.len()))
    }

    pub fn contains(&self, text: &str, part: &str) -> Result<bool> {
        // The standard library has a much faster search for when the place is not wanted.
        if self.is_codepoint() { Ok(text.contains(part)) } else { Ok(self.find(text, part)?.is_some()) }
    }

    pub fn starts_with(&self, text: &str, part: &str) -> Result<bool> {
        Ok(match &self.0 {
            Kind::Codepoint => text.starts_with(part),
            Kind::AsciiCaseBlind => text.get(..part.len()).is_some_and(|start| start.eq_ignore_ascii_case(part)),
            Kind::Unicode(unicode) => unicode.with_units()?.prefix_length(text, part).is_some(),
        })
    }

    pub fn ends_with(&self, text: &str, part: &str) -> Result<bool> {
        Ok(match &self.0 {
            Kind::Codepoint => text.ends_with(part),
            Kind::AsciiCaseBlind => {
                text.get(text.len().saturating_sub(part.len())..).is_some_and(|end| end.eq_ignore_ascii_case(part))
            }
            Kind::Unicode(unicode) => {
                let unicode = unicode.with_units()?;
                boundaries(text).any(|start| unicode.equal(&text[start..], part))
            }
        })
    }
}

fn boundaries(text: &str) -> impl Iterator<Item = usize> {
    text.char_indices().map(|(offset, _)| offset).chain([text.len()])
}

#[derive(Debug)]
struct Unicode {
    uri: String,
    collator: CollatorBorrowed<'static>,
    /// The same collation by base letters alone, which tells early that a match cannot succeed.
    primary: CollatorBorrowed<'static>,
    numeric: bool,
}

impl Unicode {
    fn new(uri: &str, parameters: &str) -> Result<Self> {
        let parameters = || parameters.split(';').filter(|parameter| !parameter.is_empty());
        let fallback = parameters().rfind(|parameter| parameter.starts_with("fallback=")) != Some("fallback=no");
        let mut settings = Settings::default();
        for parameter in parameters() {
            let understood = parameter.split_once('=').and_then(|(keyword, value)| settings.set(keyword, value));
            if understood.is_none() && !fallback {
                bail!(Code::FOCH0002, "the collation parameter `{parameter}` is not supported");
            }
        }
        let (preferences, mut options) = settings.resolve();
        let build = |options| {
            CollatorBorrowed::try_new(preferences, options)
                .map_err(|cause| error!(Code::FOCH0002, "the collation <{uri}> is not available: {cause}"))
        };
        let collator = build(options)?;
        (options.strength, options.case_level) = (Some(Strength::Primary), Some(CaseLevel::Off));
        let numeric = preferences.numeric_ordering == Some(CollationNumericOrdering::True);
        Ok(Self { uri: uri.into(), collator, primary: build(options)?, numeric })
    }

    /// Numeric order weighs a run of digits as a whole, so a part of a string has no weights of its own.
    fn with_units(&self) -> Result<&Self> {
        if self.numeric {
            bail!(Code::FOCH0004, "the collation <{}> cannot match parts of strings", self.uri);
        }
        Ok(self)
    }

    fn equal(&self, a: &str, b: &str) -> bool {
        self.collator.compare(a, b).is_eq()
    }

    fn find(&self, text: &str, part: &str) -> Option<Range<usize>> {
        if self.equal(part, "") {
            return Some(0..0);
        }
        text.char_indices()
            .filter(|&(start, c)| !self.equal(&text[start..start + c.len_utf8()], ""))
            .find_map(|(start, _)| Some(start..start + self.prefix_length(&text[start..], part)?))
    }

    /// The length of the shortest start of `text` that equals `part`.
    fn prefix_length(&self, text: &str, part: &str) -> Option<usize> {
        // U+FFFF outweighs every character, so `part` continues a prefix only if it lies between the two.
        let can_grow_into_part = |prefix: &str| {
            self.primary.compare(prefix, part).is_le()
                && self.primary.compare(&format!("{prefix}\u{FFFF}"), part).is_ge()
        };
        // A contraction can change the weight of the last few characters, so look a little further.
        const LONGEST_CONTRACTION: usize = 3;
        let mut misses = 0;
        for end in boundaries(text) {
            if self.equal(&text[..end], part) {
                return Some(end);
            }
            misses = if can_grow_into_part(&text[..end]) { 0 } else { misses + 1 };
            if misses == LONGEST_CONTRACTION {
                break;
            }
        }
        None
    }
}

/// The parameters of a UCA collation URI.
#[derive(Default)]
struct Settings {
    locale: Option<Locale>,
    options: CollatorOptions,
    case_first: Option<CollationCaseFirst>,
    numeric: Option<CollationNumericOrdering>,
    blanked: bool,
    backwards: bool,
}

impl Settings {
    /// `None` if the keyword or its value is not supported.
    fn set(&mut self, keyword: &str, value: &str) -> Option<()> {
        let options = &mut self.options;
        match (keyword, value) {
            ("fallback" | "normalization", "yes" | "no") => {}
            ("lang", _) => self.locale = Some(value.parse().ok()?),
            ("strength", "primary" | "1") => options.strength = Some(Strength::Primary),
            ("strength", "secondary" | "2") => options.strength = Some(Strength::Secondary),
            ("strength", "tertiary" | "3") => options.strength = Some(Strength::Tertiary),
            ("strength", "quaternary" | "4") => options.strength = Some(Strength::Quaternary),
            ("strength", "identical" | "5") => options.strength = Some(Strength::Identical),
            ("maxVariable", "space") => options.max_variable = Some(MaxVariable::Space),
            ("maxVariable", "punct") => options.max_variable = Some(MaxVariable::Punctuation),
            ("maxVariable", "symbol") => options.max_variable = Some(MaxVariable::Symbol),
            ("maxVariable", "currency") => options.max_variable = Some(MaxVariable::Currency),
            ("alternate", "non-ignorable") => options.alternate_handling = Some(AlternateHandling::NonIgnorable),
            ("alternate", "shifted" | "blanked") => {
                options.alternate_handling = Some(AlternateHandling::Shifted);
                self.blanked = value == "blanked";
            }
            ("backwards", "yes" | "no") => self.backwards = value == "yes",
            ("caseLevel", "yes") => options.case_level = Some(CaseLevel::On),
            ("caseLevel", "no") => options.case_level = Some(CaseLevel::Off),
            ("caseFirst", "upper") => self.case_first = Some(CollationCaseFirst::Upper),
            ("caseFirst", "lower") => self.case_first = Some(CollationCaseFirst::Lower),
            ("numeric", "yes") => self.numeric = Some(CollationNumericOrdering::True),
            ("numeric", "no") => self.numeric = Some(CollationNumericOrdering::False),
            _ => return None,
        }
        Some(())
    }

    fn resolve(mut self) -> (CollatorPreferences, CollatorOptions) {
        // Blanking is shifting without the fourth level that the shifted characters move to.
        if self.blanked && self.options.strength == Some(Strength::Quaternary) {
            self.options.strength = Some(Strength::Tertiary);
        }
        // ICU4X compares accents backwards only for Canadian French, which is otherwise the root order.
        let locale = if self.backwards { Some(icu_locale_core::locale!("fr-CA")) } else { self.locale };
        let mut preferences = locale.map(CollatorPreferences::from).unwrap_or_default();
        preferences.case_first = self.case_first.or(preferences.case_first);
        preferences.numeric_ordering = self.numeric.or(preferences.numeric_ordering);
        (preferences, self.options)
    }
}
