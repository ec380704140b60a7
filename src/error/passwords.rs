//! Keeps the passwords in URLs out of messages, wherever a URL was given.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;

/// A password may hold an unescaped `/` or `@`, so it runs to the last `@`. A URL that was taken for a path may have
/// lost a slash.
static IN_AUTHORITY: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r#"(?<scheme>[A-Za-z][A-Za-z0-9+.-]+)://?[^\s:/"'<>`]*:(?<secret>[^\s"<>`]+)@"#).ok());

static IN_PARAMETER: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(r#"(?i-u:password|passwd|pwd)=(?<secret>'[^']*'|[^\s&;"'<>`]+)"#).ok());

/// The text with `***` for each password.
pub fn without_passwords(text: &str) -> Cow<'_, str> {
    replaced(text, |_| "***".to_owned())
}

/// The same with a star for each byte, so that places in the text stay where they are.
pub fn with_passwords_covered(text: &str) -> Cow<'_, str> {
    replaced(text, |length| "*".repeat(length))
}

fn replaced(text: &str, cover: fn(usize) -> String) -> Cow<'_, str> {
    let mut text = Cow::Borrowed(text);
    for find in [in_authorities, in_parameters] {
        for secret in find(&text).into_iter().rev() {
            text.to_mut().replace_range(secret.clone(), &cover(secret.len()));
        }
    }
    text
}

fn in_authorities(text: &str) -> Vec<Range<usize>> {
    if !text.contains('@') {
        return Vec::new();
    }
    let urls = IN_AUTHORITY.iter().flat_map(|pattern| pattern.captures_iter(text));
    let secrets = urls.filter_map(|url| {
        let secret = url.name("secret")?;
        // In `http://host:8080/@ann`, what follows the colon is a port and a path.
        let after_digits = secret.as_str().trim_start_matches(|c: char| c.is_ascii_digit());
        let has_port = after_digits.len() < secret.len() && after_digits.starts_with('/');
        (!(has_port && url["scheme"].starts_with("http"))).then(|| secret.range())
    });
    secrets.collect()
}

fn in_parameters(text: &str) -> Vec<Range<usize>> {
    if !text.contains("d=") && !text.contains("D=") {
        return Vec::new();
    }
    let parameters = IN_PARAMETER.iter().flat_map(|pattern| pattern.captures_iter(text));
    parameters.filter_map(|parameter| Some(parameter.name("secret")?.range())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_passwords_are_hidden() {
        for (text, shown) in [
            ("cannot read postgres://ann:se/s@me@db/shop: no", "cannot read postgres://ann:***@db/shop: no"),
            ("/home/mysql:/ann:4711/x@db", "/home/mysql:/ann:***@db"),
            ("<https://:token@host/> \"http://a:b@c\"", "<https://:***@host/> \"http://a:***@c\""),
            ("jdbc:mysql://db/shop?user=ann&Password=x&ssl=1", "jdbc:mysql://db/shop?user=ann&Password=***&ssl=1"),
            ("host=db password='a b' port=1", "host=db password=*** port=1"),
        ] {
            assert_eq!(without_passwords(text), shown);
            assert_eq!(with_passwords_covered(text).len(), text.len());
        }
        for text in ["http://host:8080/@ann", "mailto:ann@host", "http://ann@host:80/", "$a/x:y/@id"] {
            assert_eq!(without_passwords(text), text);
        }
    }
}
