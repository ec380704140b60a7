//! Reads `--header 'URL-PREFIX=Name: value'`. A value is likely to be a secret, so no message shows it.

use std::sync::LazyLock;

use regex::Regex;

/// A prefix may hold `=` and `:` of its own, so it ends at the first `=` that a header's name and a colon follow.
static FORM: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r"(?s)^(?<prefix>(?i-u:https?)://[^ ]+?)=(?<name>[A-Za-z0-9_.-]+):(?<value>.*)$").ok());

/// Gives the prefix, the name, and the value with each `${VAR}` taken from the environment.
pub fn parse(written: &str) -> Result<(String, String, String), String> {
    let parts = FORM.as_ref().and_then(|form| form.captures(written));
    let parts = parts
        .ok_or("--header takes URL-PREFIX=Name: value, as in 'https://example.org/=Authorization: Bearer ${TOKEN}'")?;
    let value = expanded(parts["value"].trim(), |name| std::env::var(name).ok());
    let value = value.map_err(|cause| format!("in the header {}, {cause}", &parts["name"]))?;
    Ok((parts["prefix"].to_owned(), parts["name"].to_owned(), value))
}

fn expanded(mut rest: &str, variable: impl Fn(&str) -> Option<String>) -> Result<String, String> {
    let mut text = String::new();
    while let Some((before, after)) = rest.split_once("${") {
        let (name, after) = after.split_once('}').ok_or("a `${` is never closed")?;
        let value = variable(name).ok_or_else(|| format!("the environment variable {name} is not set"))?;
        text.extend([before, &value]);
        rest = after;
    }
    Ok(text + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_prefix_and_the_value_may_hold_separators() {
        let (prefix, name, value) = parse("https://a:8/q?x=1&y=X-Key: k=v: w").unwrap();
        assert_eq!([prefix, name, value], ["https://a:8/q?x=1&y", "X-Key", "k=v: w"]);
        assert!(!parse("Authorization: sesame").unwrap_err().contains("sesame"));
    }

    #[test]
    fn what_a_variable_holds_stays_text() {
        let variable = |name: &str| (name == "A").then(|| "${B}".to_owned());
        assert_eq!(expanded("x ${A}$A${A}", variable).unwrap(), "x ${B}$A${B}");
        assert!(expanded("${B}", variable).unwrap_err().contains("B is not set"));
    }
}
