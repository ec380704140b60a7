//! Compiled regular expressions: by the regex crate where it can, else by regexml, which is several times slower.

use std::cell::{OnceCell, RefCell};
use std::ops::Range;
use std::rc::Rc;

use regex::{CaptureLocations, Regex};
use regexml::{AnalyzeEntry, MatchEntry};
use rustc_hash::FxHashMap;

use super::translate::{Flags, Translation, translate};
use crate::error::{Error, Result, bail, error};
use crate::model::Text;

/// How many patterns a thread keeps. A script that computes its patterns may use any number.
const CACHED: usize = 512;

thread_local! {
    static CACHE: RefCell<FxHashMap<(Text, Text), Rc<Pattern>>> = RefCell::default();
}

/// Where each group matched, from group 0, the whole match.
pub type Groups = [Option<Range<usize>>];

pub struct Pattern {
    source: Text,
    flags: Text,
    translation: Translation,
    automaton: Option<(Regex, RefCell<CaptureLocations>)>,
    backtracker: OnceCell<Result<regexml::Regex>>,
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
            let pattern = Rc::new(Self::new(key.0.clone(), key.1.clone())?);
            cache.insert(key, Rc::clone(&pattern));
            Ok(pattern)
        })
    }

    fn new(source: Text, flags: Text) -> Result<Self> {
        let translation = translate(&source, Flags::parse(&flags)?)?;
        // A valid pattern can still be too large for an automaton.
        let automaton = (!translation.needs_backtracking).then(|| Regex::new(&translation.regex).ok()).flatten();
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
        self.flags.contains('q')
    }

    /// For each capturing group from 1, the group around it.
    pub fn parents(&self) -> &[usize] {
        &self.translation.parents
    }

    pub fn is_match(&self, text: &str) -> Result<bool> {
        match self.automaton_for(text) {
            Some((regex, _)) => Ok(regex.is_match(text)),
            None => Ok(self.backtracker()?.is_match(text)),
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
            bail!("FORX0003", "the regular expression `{}` matches the empty string", self.source);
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
                let mut position = 0;
                for entry in self.backtracker()?.analyze(text).map_err(|cause| self.refused(cause))? {
                    match entry {
                        AnalyzeEntry::NonMatch(skipped) => position += skipped.len(),
                        AnalyzeEntry::Match(parts) => {
                            groups = vec![None; self.parents().len() + 1];
                            let found = locate_group(0, &parts, position, &mut groups);
                            position = found.end;
                            visit(found, &groups);
                        }
                    }
                }
            }
        }
        Ok(())
    }

    fn automaton_for(&self, text: &str) -> Option<&(Regex, RefCell<CaptureLocations>)> {
        self.automaton.as_ref().filter(|_| !(self.translation.has_line_anchors && text.ends_with('\n')))
    }

    fn backtracker(&self) -> Result<&regexml::Regex> {
        let compile = || regexml::Regex::xpath(&self.source, &self.flags).map_err(|cause| self.refused(cause));
        self.backtracker.get_or_init(compile).as_ref().map_err(Error::clone)
    }

    fn refused(&self, cause: regexml::Error) -> Error {
        let reason = if let regexml::Error::Syntax(reason) = cause { reason } else { format!("{cause:?}") };
        error!("FORX0002", "invalid regular expression `{}`: {reason}", self.source)
    }
}

/// Turns the text of a group that begins at `start`, and of the groups in it, into offsets.
fn locate_group(number: usize, parts: &[MatchEntry], start: usize, groups: &mut Groups) -> Range<usize> {
    let end = parts.iter().fold(start, |position, part| match part {
        MatchEntry::String(text) => position + text.len(),
        MatchEntry::Group { nr, value } => locate_group(*nr, value, position, groups).end,
    });
    if let Some(group) = groups.get_mut(number) {
        *group = Some(start..end);
    }
    start..end
}
