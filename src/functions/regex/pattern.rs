//! Compiled regular expressions: by the regex crate where it can, else by backtracking.

use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use regex::{CaptureLocations, Regex};
use rustc_hash::FxHashMap;

use super::translate::{Engine, Flags, Translation, translate};
use crate::error::{Code, Error, Result, bail, error};
use crate::model::Text;

/// How many patterns a thread keeps. A script that computes its patterns may use any number.
const CACHED: usize = 512;
/// How often one search may go back before it is given up as endless.
const BACKTRACK_LIMIT: usize = 10_000_000;

thread_local! {
    static CACHE: RefCell<FxHashMap<(Text, Text), Rc<Pattern>>> = RefCell::default();
}

/// Where each group matched, from group 0, the whole match.
pub type Groups = [Option<Range<usize>>];

pub struct Pattern {
    source: Text,
    flags: Flags,
    translation: Translation,
    automaton: Option<(Regex, RefCell<CaptureLocations>)>,
    backtracker: OnceCell<Result<fancy_regex::Regex>>,
    matches_nothing: bool,
}

impl Pattern {
    pub fn cached(source: Text, flags: Text) -> Result<Rc<Self>> {
        CACHE.with_borrow_mut(|cache| {
            let key = (source, flags);
            if let Some(pattern) = cache.get(&key) {
                return Ok(Rc::clone(pattern));
            }
            if cache.len() == CACHED {
                cache.clear();
            }
            let pattern = Rc::new(Self::new(key.0.clone(), &key.1)?);
            cache.insert(key, Rc::clone(&pattern));
            Ok(pattern)
        })
    }

    fn new(source: Text, flags: &str) -> Result<Self> {
        let flags = Flags::parse(flags)?;
        let translation = translate(&source, flags, Engine::Automaton)?;
        // A valid pattern can still be too large for an automaton.
        let automaton = (!translation.has_back_reference).then(|| Regex::new(&translation.regex).ok()).flatten();
        let automaton = automaton.map(|regex| {
            let locations = RefCell::new(regex.capture_locations());
            (regex, locations)
        });
        let mut pattern =
            Self { source, flags, translation, automaton, backtracker: OnceCell::new(), matches_nothing: false };
        pattern.matches_nothing = pattern.is_match("")?;
        Ok(pattern)
    }

    pub fn is_literal(&self) -> bool {
        self.flags.literal
    }

    /// For each capturing group from 1, the group around it.
    pub fn parents(&self) -> &[usize] {
        &self.translation.parents
    }

    pub fn is_match(&self, text: &str) -> Result<bool> {
        match self.automaton_for(text) {
            Some((regex, _)) => Ok(regex.is_match(text)),
            None => self.backtracker()?.is_match(text).map_err(|cause| self.too_hard(&cause)),
        }
    }

    /// Visits each match in turn, with its groups if `with_groups`.
    pub fn each_match(
        &self,
        text: &str,
        with_groups: bool,
        mut visit: impl FnMut(Range<usize>, &Groups),
    ) -> Result<()> {
        if self.matches_nothing {
            bail!(Code::FORX0003, "the regular expression `{}` matches the empty string", self.source);
        }
        let mut groups = Vec::new();
        match self.automaton_for(text) {
            Some((regex, _)) if !with_groups => regex.find_iter(text).for_each(|found| visit(found.range(), &[])),
            Some((regex, locations)) => {
                let (mut locations, mut position) = (locations.borrow_mut(), 0);
                while let Some(found) =
                    regex.captures_read_at(&mut locations, text, position).filter(|found| !found.is_empty())
                {
                    groups.clear();
                    groups
                        .extend((0..locations.len()).map(|group| locations.get(group).map(|(start, end)| start..end)));
                    visit(found.range(), &groups);
                    position = found.end();
                }
            }
            None => {
                for captures in self.backtracker()?.captures_iter(text) {
                    let captures = captures.map_err(|cause| self.too_hard(&cause))?;
                    groups.clear();
                    groups.extend(captures.iter().map(|group| Some(group?.range())));
                    if let Some(Some(found)) = groups.first() {
                        visit(found.clone(), &groups);
                    }
                }
            }
        }
        Ok(())
    }

    fn automaton_for(&self, text: &str) -> Option<&(Regex, RefCell<CaptureLocations>)> {
        self.automaton.as_ref().filter(|_| !(self.translation.has_line_anchors && text.ends_with('\n')))
    }

    fn backtracker(&self) -> Result<&fancy_regex::Regex> {
        let compile = || {
            let regex = translate(&self.source, self.flags, Engine::Backtracker)?.regex;
            let built = fancy_regex::RegexBuilder::new(&regex).backtrack_limit(BACKTRACK_LIMIT).build();
            built.map_err(|cause| self.too_hard(&cause))
        };
        self.backtracker.get_or_init(compile).as_ref().map_err(Error::clone)
    }

    fn too_hard(&self, cause: &fancy_regex::Error) -> Error {
        error!(Code::Limit, "the regular expression `{}` is too complex: {cause}", self.source)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn matches(pattern: &Pattern, text: &str) -> Result<Vec<Range<usize>>> {
        let mut found = Vec::new();
        pattern.each_match(text, true, |range, _| found.push(range)).map(|()| found)
    }

    #[test]
    fn a_back_reference_works_over_a_long_text() {
        let text = format!("'{}'", "ab".repeat(20_000));
        for source in [r"(').*\1", r"(').*?\1", r"(')(a|b)*\1", r"(')(a+b)*?\1"] {
            let pattern = Pattern::new(source.into(), "").unwrap();
            assert_eq!(matches(&pattern, &text).unwrap(), vec![0..text.len(); 1]);
        }
    }

    #[test]
    fn the_dialect_is_that_of_xpath() {
        for (source, flags, text, expected) in [
            (r"^(a)?b\1$", "", "b", true),
            (r"(é)\1", "i", "éÉ", true),
            (r"[x\p{Lu}]", "i", "a", false),
            (r"[^Q]", "i", "q", false),
            (r"^$", "m", "a\n", false),
            (r"^b$", "m", "a\nb\n", true),
            (r"a{2147483647}", "", "aaa", false),
            (r"^(\w{2}){1,9000}$", "", "abcd", true),
            (r"\p{IsGreek}\P{IsLowSurrogates}", "", "αa", true),
            (r"a b[ ]", "x", "ab ", true),
            (r"^{0,40}é", "m", "a\n", false),
            (r"a.b", "", "a\rb", false),
        ] {
            assert_eq!(Pattern::new(source.into(), flags).unwrap().is_match(text).unwrap(), expected, "{source}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn both_engines_agree(source in r"((a|é|\.|\^|\$|\[\^a\]|\(a\|b\)|\(b\?\))(\*|\+\?|\{0,40\})?\|?){1,4}", text in "[abé]{0,6}") {
            let mut pattern = Pattern::new(source.as_str().into(), "m").unwrap();
            let by_automaton = matches(&pattern, &text).ok();
            pattern.automaton = None;
            prop_assert_eq!(by_automaton, matches(&pattern, &text).ok());
        }
    }
}
