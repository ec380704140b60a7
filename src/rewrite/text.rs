//! Lays out the one-line text of a query for people: prefixes, short literals, and indentation.

use std::sync::LazyLock;

use indexmap::IndexMap;
use itertools::Itertools;
use regex::{Captures, Regex};

fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).expect("the pattern is valid")
}

/// A string with its datatype, or an IRI.
static TERM: LazyLock<Regex> = LazyLock::new(|| regex(r#""((?:[^"\\]|\\.)*)"(?:\^\^<([^<> ]*)>)?|<([^<> ]*)>"#));
static TOKEN: LazyLock<Regex> = LazyLock::new(|| regex(r#" *(?:[(){}]|(?:"(?:[^"\\]|\\.)*"|<[^<> ]*>|[^ (){}])+)"#));

#[derive(Default)]
pub struct Prefixes {
    /// Each prefix's namespace, and whether it has been used.
    known: IndexMap<String, (String, bool)>,
}

impl Prefixes {
    /// The first to give a prefix keeps it.
    pub fn new<'a>(declared: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let mut prefixes = Self::default();
        for (prefix, namespace) in
            declared.into_iter().filter(|(prefix, _)| prefix.is_ascii() && !prefix.starts_with('_'))
        {
            prefixes.known.entry(prefix.to_owned()).or_insert((namespace.to_owned(), false));
        }
        prefixes
    }

    pub fn name(&mut self, iri: &str) -> String {
        let is_local = |local: &str| {
            !local.starts_with('-') && local.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
        };
        for (prefix, (namespace, is_used)) in &mut self.known {
            if let Some(local) = iri.strip_prefix(namespace.as_str()).filter(|local| is_local(local)) {
                *is_used = true;
                return format!("{prefix}:{local}");
            }
        }
        format!("<{iri}>")
    }

    pub fn abbreviate(&mut self, text: &str) -> String {
        let shorten = |term: &Captures| match (term.get(1), term.get(2), term.get(3)) {
            (Some(value), Some(datatype), _) if needs_no_quotes(value.as_str(), datatype.as_str()) => {
                term[1].to_owned()
            }
            (_, Some(datatype), _) => format!("\"{}\"^^{}", &term[1], self.name(datatype.as_str())),
            (_, _, Some(iri)) => self.name(iri.as_str()),
            _ => term[0].to_owned(),
        };
        TERM.replace_all(text, shorten).into_owned()
    }

    pub fn declarations(&self) -> String {
        let used = self.known.iter().filter(|(_, (_, is_used))| *is_used);
        used.map(|(prefix, (namespace, _))| format!("PREFIX {prefix}: <{namespace}>\n")).collect()
    }
}

fn needs_no_quotes(value: &str, datatype: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    match datatype.strip_prefix(crate::model::namespace::XSD) {
        Some("integer") => is_digits(value),
        Some("decimal") => value.split_once('.').is_some_and(|(whole, part)| is_digits(whole) && is_digits(part)),
        Some("boolean") => ["true", "false"].contains(&value),
        _ => false,
    }
}

/// Each token with the spaces before it, less the parentheses that are directly inside others.
fn tokens(text: &str) -> Vec<&str> {
    let mut tokens = TOKEN.find_iter(text).map(|token| token.as_str()).collect_vec();
    let (mut open, mut last_closed) = (Vec::new(), None);
    for index in 0..tokens.len() {
        match tokens[index].trim_start() {
            "(" => open.push(index),
            ")" => {
                let start = open.pop().unwrap_or_default();
                if last_closed == Some((start + 1, index - 1)) {
                    (tokens[start + 1], tokens[index - 1]) = ("", "");
                }
                last_closed = Some((start, index));
            }
            "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>" if is_verb(&tokens, index) => tokens[index] = " a",
            _ => {}
        }
    }
    tokens.retain(|token| !token.is_empty());
    tokens
}

fn is_verb(tokens: &[&str], index: usize) -> bool {
    tokens.get(index + 2) == Some(&" .") && tokens[index + 1].starts_with(' ')
}

/// Puts each triple pattern and each clause on a line of its own.
pub fn indent(text: &str) -> String {
    const CLAUSES: [&str; 14] = [
        "SELECT", "FROM", "WHERE", "FILTER", "BIND", "OPTIONAL", "MINUS", "VALUES", "GRAPH", "SERVICE", "GROUP",
        "ORDER", "LIMIT", "OFFSET",
    ];
    let (mut lines, mut line) = (String::new(), String::new());
    // The open parentheses within each open brace.
    let (mut enclosing, mut parentheses) = (Vec::new(), 0_usize);
    let (mut has_ended, mut is_in_values, mut clause) = (false, false, "");
    for token in tokens(text) {
        let word = token.trim_start();
        let is_block_end = word == "}" && !is_in_values;
        if is_block_end {
            parentheses = enclosing.pop().unwrap_or_default();
        }
        if is_block_end || CLAUSES.contains(&word) || has_ended && word != "UNION" || line.is_empty() {
            lines.extend((!line.is_empty()).then(|| line + "\n"));
            (line, clause) = ("  ".repeat(enclosing.len()) + word, word);
        } else {
            line += token;
        }
        match word {
            "(" => parentheses += 1,
            ")" => parentheses = parentheses.saturating_sub(1),
            "{" if !is_in_values => enclosing.push(std::mem::take(&mut parentheses)),
            _ => {}
        }
        has_ended = match word {
            "{" => !is_in_values,
            "}" | "." => parentheses == 0,
            ")" => parentheses == 0 && ["FILTER", "BIND", "}"].contains(&clause),
            _ => false,
        };
        is_in_values = word == "VALUES" || is_in_values && word != "}";
    }
    lines + &line + "\n"
}
