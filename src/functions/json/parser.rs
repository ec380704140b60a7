//! A JSON parser (RFC 7159) that gives one event at a time, so that depth costs no stack.

use super::strings::read_escape;
use crate::error::{Code, Error, Result, error};
use crate::model::ByteSet;
use crate::model::item::quoted;
use crate::sources::json_array::Resumption;

const DEEPEST: usize = 10_000;

/// Strings and numbers are as the text spells them, without quotes.
#[derive(Clone, Copy)]
pub enum Event<'a> {
    StartObject,
    StartArray,
    End,
    Key(&'a str),
    String(&'a str),
    Number(&'a str),
    Boolean(&'a str),
    Null,
}

#[derive(Clone, Copy)]
enum Expecting {
    Value,
    FirstMember,
    NextMember,
}

pub struct Parser<'a> {
    text: &'a str,
    at: usize,
    line: usize,
    /// The closing brackets of the open objects and arrays.
    open: Vec<u8>,
    expecting: Expecting,
    resumption: Resumption,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Self {
        let text = text.strip_prefix('\u{FEFF}').unwrap_or(text);
        Self { text, at: 0, line: 1, open: Vec::new(), expecting: Expecting::Value, resumption: Resumption::START }
    }

    pub fn starting_at(self, line: usize) -> Self {
        Self { line, resumption: Resumption { line, ..Resumption::START }, ..self }
    }

    /// For a text that is only in part that of its file.
    pub fn resuming(self, resumption: Resumption) -> Self {
        Self { resumption, ..self }
    }

    pub fn line(&self) -> usize {
        self.line
    }

    /// The next event, or nothing at the end of the text.
    pub fn event(&mut self) -> Result<Option<Event<'a>>> {
        self.skip_space();
        let closer = match (self.expecting, self.open.last().copied()) {
            (Expecting::Value, _) => return self.value().map(Some),
            (_, Some(closer)) => closer,
            (_, None) if self.at == self.text.len() => return Ok(None),
            (_, None) => return Err(self.expected("the end of the text")),
        };
        if self.eat(closer) {
            self.open.pop();
            self.expecting = Expecting::NextMember;
            return Ok(Some(Event::End));
        }
        if matches!(self.expecting, Expecting::NextMember) && !self.eat(b',') {
            return Err(self.expected(&format!("`,` or `{}`", char::from(closer))));
        }
        self.skip_space();
        if closer == b'}' { self.key().map(Some) } else { self.value().map(Some) }
    }

    /// Passes over the value after a key.
    pub fn skip_value(&mut self) -> Result<()> {
        let depth = self.open.len();
        while self.event()?.is_some() && self.open.len() > depth {}
        Ok(())
    }

    /// The error for the key just read.
    pub fn duplicate(&self, key: &str) -> Error {
        error!(Code::FOJS0003, "{}: the object already has the key {}", self.place(), quoted(key))
    }

    fn key(&mut self) -> Result<Event<'a>> {
        if !self.eat(b'"') {
            return Err(self.expected("a key in double quotes"));
        }
        let key = self.rest_of_string()?;
        self.skip_space();
        self.expecting = Expecting::Value;
        if self.eat(b':') { Ok(Event::Key(key)) } else { Err(self.expected("`:`")) }
    }

    fn value(&mut self) -> Result<Event<'a>> {
        self.expecting = Expecting::NextMember;
        match self.peek() {
            Some(b'{' | b'[') if self.open.len() == DEEPEST => {
                Err(error!(Code::Limit, "{}: JSON is nested more than {DEEPEST} deep", self.place()).uncatchable())
            }
            Some(b'{') => Ok(self.begin(b'}', Event::StartObject)),
            Some(b'[') => Ok(self.begin(b']', Event::StartArray)),
            Some(b'"') => {
                self.at += 1;
                self.rest_of_string().map(Event::String)
            }
            Some(b'-' | b'0'..=b'9') => self.number().map(Event::Number),
            Some(b't') => self.word("true").map(Event::Boolean),
            Some(b'f') => self.word("false").map(Event::Boolean),
            _ => self.word("null").map(|_| Event::Null),
        }
    }

    fn begin(&mut self, closer: u8, event: Event<'a>) -> Event<'a> {
        self.at += 1;
        self.open.push(closer);
        self.expecting = Expecting::FirstMember;
        event
    }

    fn word(&mut self, word: &'static str) -> Result<&'a str> {
        if !self.text[self.at..].starts_with(word) {
            return Err(self.expected("a value"));
        }
        self.at += word.len();
        Ok(word)
    }

    fn rest_of_string(&mut self) -> Result<&'a str> {
        let (text, start) = (self.text, self.at);
        loop {
            let rest = &text.as_bytes()[self.at..];
            self.at += ByteSet::of(*b"\"\\").and_controls().find(rest).unwrap_or(rest.len());
            match self.peek() {
                Some(b'"') => break,
                Some(b'\\') => match read_escape(&text[self.at..]) {
                    Some((_, length)) => self.at += length,
                    None => return Err(self.expected("a valid escape sequence")),
                },
                _ => return Err(self.expected("the `\"` that ends the string")),
            }
        }
        self.at += 1;
        Ok(&text[start..self.at - 1])
    }

    fn number(&mut self) -> Result<&'a str> {
        let (text, start) = (self.text, self.at);
        self.eat(b'-');
        if !self.eat(b'0') {
            self.digits()?;
        }
        if self.eat(b'.') {
            self.digits()?;
        }
        if self.eat(b'e') || self.eat(b'E') {
            self.at += usize::from(matches!(self.peek(), Some(b'+' | b'-')));
            self.digits()?;
        }
        Ok(&text[start..self.at])
    }

    fn digits(&mut self) -> Result<()> {
        let start = self.at;
        self.skip_while(|byte| byte.is_ascii_digit());
        if self.at > start { Ok(()) } else { Err(self.expected("a digit")) }
    }

    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    fn skip_while(&mut self, passes: impl Fn(u8) -> bool) {
        self.at += self.text.as_bytes()[self.at..].iter().take_while(|&&byte| passes(byte)).count();
    }

    fn skip_space(&mut self) {
        while let Some(byte @ (b' ' | b'\t' | b'\r' | b'\n')) = self.peek() {
            self.line += usize::from(byte == b'\n');
            self.at += 1;
        }
    }

    fn place(&self) -> String {
        let Resumption { line, column, .. } = match self.text.get(self.resumption.offset..self.at) {
            Some(resumed) => self.resumption.after(resumed),
            None => Resumption::START.after(&self.text[..self.at]),
        };
        format!("line {line}, column {column}")
    }

    fn expected(&self, wanted: &str) -> Error {
        let next: String = self.text[self.at..].chars().take(12).collect();
        let found = if next.is_empty() { "the end of the text".to_owned() } else { format!("{next:?}") };
        error!(Code::FOJS0001, "{}: JSON needs {wanted} here, but has {found}", self.place())
    }
}
