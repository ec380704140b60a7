//! libpq's other form of address: `host=db dbname='my shop'`.

use super::Settings;
use crate::error::{Code, Result, error};

/// The keywords that such an address is likely to start with.
const FIRST_KEYWORDS: &str = "host hostaddr port dbname user password passfile service options sslmode sslrootcert \
    sslcert sslkey connect_timeout application_name target_session_attrs channel_binding client_encoding";

pub fn starts_with_keyword(text: &str) -> bool {
    text.split_once('=').is_some_and(|(first, _)| FIRST_KEYWORDS.split(' ').any(|keyword| keyword == first.trim()))
}

/// A message quotes no part of the text, since a slip in a password's quotes makes the password a keyword.
pub fn parse(text: &str) -> Result<Settings> {
    let invalid = |cause| {
        error!(Code::Database, "the database's address is not valid: {cause}")
            .with_help("write keyword=value, and put a value that has spaces in single quotes")
    };
    let mut settings = Settings::default();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let pair = rest.split_once('=').filter(|(keyword, _)| !keyword.trim_end().contains(char::is_whitespace));
        let (keyword, after) = pair.ok_or_else(|| invalid("a keyword has no value"))?;
        let (value, after) = value(after.trim_start()).ok_or_else(|| invalid("a quote is never closed"))?;
        settings.set(keyword.trim_end(), value);
        rest = after.trim_start();
    }
    Ok(settings)
}

/// The value at the start of a text, and what follows the value.
fn value(text: &str) -> Option<(String, &str)> {
    let is_quoted = text.starts_with('\'');
    let mut characters = text[usize::from(is_quoted)..].chars();
    let mut value = String::new();
    loop {
        match characters.next() {
            None if is_quoted => return None,
            Some('\\') => value.extend(characters.next()),
            Some('\'') if is_quoted => break,
            Some(character) if is_quoted || !character.is_whitespace() => value.push(character),
            _ => break,
        }
    }
    Some((value, characters.as_str()))
}
