//! The parameters that Saxon takes after a collection's URI, as in `dir?select=*.xml;recurse=yes`.

use percent_encoding::percent_decode_str;
use regex::Regex;

use super::selection::Segment;
use crate::error::{Code, Error, Result, bail, error};

/// Saxon's other parameters, each with the values that describe what happens here anyway.
const OTHERS: &[(&str, &[&str])] = &[
    ("content-type", &["application/xml", "text/xml"]),
    ("metadata", &["no", "false"]),
    ("on-error", &["fail"]),
    ("parser", &[]),
    ("stable", &["yes", "true", "no", "false"]),
    ("strip-space", &["no", "false"]),
    ("unparsed", &["no", "false"]),
    ("validation", &["strip", "preserve", "skip"]),
    ("xinclude", &["no", "false"]),
];

#[derive(Default)]
pub struct Query {
    name: Option<Regex>,
    pub recurses: Option<bool>,
}

fn parameters() -> impl Iterator<Item = &'static str> {
    ["select", "match", "recurse"].into_iter().chain(OTHERS.iter().map(|(name, _)| *name))
}

impl Query {
    /// Splits a reference before its parameters. Any other `?` is a wildcard.
    pub fn split(reference: &str) -> Result<(&str, Option<Self>)> {
        let starts_query = |rest: &str| {
            let (name, value) = rest.split_once('=').unwrap_or((rest, "/"));
            let is_word = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphabetic() || c == '-');
            parameters().any(|known| known == name) || (is_word && !value.contains('/'))
        };
        match reference.match_indices('?').find(|(at, _)| starts_query(&reference[at + 1..])) {
            None => Ok((reference, None)),
            Some((at, _)) => {
                let query = Self::parse(&reference[at + 1..]).map_err(|error| error.within(reference))?;
                Ok((&reference[..at], Some(query)))
            }
        }
    }

    fn parse(text: &str) -> Result<Self> {
        let mut query = Self::default();
        for parameter in text.split([';', '&']).filter(|parameter| !parameter.is_empty()) {
            let Some((name, value)) = parameter.split_once('=') else {
                bail!(Code::FODC0004, "the parameter `{parameter}` has no value");
            };
            match (name.trim(), &*percent_decode_str(value).decode_utf8_lossy()) {
                ("select" | "match", _) if query.name.is_some() => {
                    bail!(Code::FODC0004, "only one `select` or `match` may be given; write select=*.(xml|rdf)")
                }
                ("select", glob) => query.name = Some(whole_name(&select_as_regex(glob), glob)?),
                ("match", regex) => query.name = Some(whole_name(regex, regex)?),
                ("recurse", "yes" | "true") => query.recurses = Some(true),
                ("recurse", "no" | "false") => query.recurses = Some(false),
                ("recurse", other) => bail!(Code::FODC0004, "`recurse` is yes or no, not `{other}`"),
                (name, value) => check_other(name, value)?,
            }
        }
        Ok(query)
    }

    /// The segments for the files of a folder. `recurses` holds unless the query says otherwise.
    pub fn segments(&self, recurses: bool) -> Vec<Segment> {
        let depth = self.recurses.unwrap_or(recurses).then_some(Segment::AnyDepth);
        depth.into_iter().chain([self.name.clone().map_or(Segment::Any, Segment::Regex)]).collect()
    }
}

/// Saxon gives three characters the meaning that they have in a glob, and leaves the rest a regular expression.
fn select_as_regex(glob: &str) -> String {
    glob.replace(r"\.", ".").replace('.', r"\.").replace('?', ".?").replace('*', ".*")
}

fn whole_name(regex: &str, written: &str) -> Result<Regex> {
    Regex::new(regex).and_then(|_| Regex::new(&format!("^(?s:{regex})$"))).map_err(|cause| {
        let cause = cause.to_string();
        let reason = cause.lines().last().unwrap_or_default().trim_start_matches("error: ");
        error!(Code::FODC0004, "`{written}` is not a valid pattern: {reason}")
    })
}

fn check_other(name: &str, value: &str) -> Result<(), Error> {
    match OTHERS.iter().find(|(known, _)| *known == name) {
        Some((_, values)) if values.contains(&value) => Ok(()),
        Some(_) => {
            let help = match name {
                "on-error" => "`--on-bad-input skip` leaves out the files that cannot be parsed",
                "content-type" | "unparsed" => "`uri-collection` lists files that other functions can then read",
                _ => "only `select`, `match` and `recurse` have an effect",
            };
            Err(error!(Code::FODC0004, "`{name}={value}` is not supported").with_help(help))
        }
        None => Err(error!(Code::FODC0004, "there is no parameter `{name}`").suggesting(name, parameters())),
    }
}
