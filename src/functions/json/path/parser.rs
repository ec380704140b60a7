//! The grammar of JSONPath, with its rules on the types of operands.

use super::filter::{Condition, Operand, Query};
use super::{JsonPath, Segment, Selector, Value};
use crate::error::{Code, Error, Result, error};
use crate::functions::json::lines::exact_number;
use crate::functions::json::parser::{Event, Parser as JsonParser};
use crate::functions::json::strings::read_escape;
use crate::model::atomic::Comparison;
use crate::model::item::quoted;
use crate::model::{Text, with_stack};

const DEEPEST: usize = 100;
/// The integers that every reader of JSON holds exactly.
const LARGEST_INDEX: u64 = (1 << 53) - 1;

const COMPARISONS: [(&str, Comparison); 6] = [
    ("==", Comparison::Equal),
    ("!=", Comparison::NotEqual),
    ("<=", Comparison::LessOrEqual),
    (">=", Comparison::GreaterOrEqual),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
];

pub fn parse(text: &str) -> Result<JsonPath> {
    let mut parser = Parser { text, rest: text, depth: 0, looks_at_root: false };
    parser.expect("$")?;
    let segments = parser.segments()?;
    if !parser.rest.is_empty() {
        return Err(parser.needs("`.` or `[`"));
    }
    Ok(JsonPath { segments, looks_at_root: parser.looks_at_root })
}

struct Parser<'t> {
    text: &'t str,
    rest: &'t str,
    depth: usize,
    looks_at_root: bool,
}

impl<'t> Parser<'t> {
    fn needs(&self, wanted: &str) -> Error {
        let position = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        error!(Code::FOJS0005, "the JSONPath {} needs {wanted} at character {position}", quoted(self.text))
    }

    fn eat(&mut self, word: &str) -> bool {
        self.rest.strip_prefix(word).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, word: &str) -> Result<()> {
        if self.eat(word) { Ok(()) } else { Err(self.needs(&format!("`{word}`"))) }
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'t str {
        let taken;
        (taken, self.rest) = self.rest.split_at(self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len()));
        taken
    }

    fn space(&mut self) -> &mut Self {
        self.take_while(|c| matches!(c, ' ' | '\t' | '\n' | '\r'));
        self
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == DEEPEST {
            return Err(error!(Code::Limit, "the JSONPath is nested more than {DEEPEST} deep").uncatchable());
        }
        self.depth += 1;
        let parsed = with_stack(|| parse(self));
        self.depth -= 1;
        parsed
    }

    fn separated<T>(&mut self, separator: &str, parse: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut all = vec![parse(self.space())?];
        while self.space().eat(separator) {
            all.push(parse(self.space())?);
        }
        Ok(all)
    }

    fn segments(&mut self) -> Result<Vec<Segment>> {
        let mut segments = Vec::new();
        loop {
            let before = self.rest;
            let descends = self.space().eat("..");
            let selectors = if self.eat("[") {
                let selectors = self.separated(",", Self::selector)?;
                self.expect("]")?;
                selectors
            } else if descends || self.eat(".") {
                vec![self.shorthand()?]
            } else {
                self.rest = before;
                return Ok(segments);
            };
            segments.push(Segment { descends, selectors });
        }
    }

    fn shorthand(&mut self) -> Result<Selector> {
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || c == '_' || !c.is_ascii();
        if self.eat("*") {
            Ok(Selector::Wildcard)
        } else if self.rest.starts_with(|c: char| is_in_name(c) && !c.is_ascii_digit()) {
            Ok(Selector::Name(self.take_while(is_in_name).into()))
        } else {
            Err(self.needs("a name or `*`"))
        }
    }

    fn selector(&mut self) -> Result<Selector> {
        if self.eat("*") {
            return Ok(Selector::Wildcard);
        } else if self.eat("?") {
            return self.condition().map(Selector::Filter);
        } else if let Some(name) = self.string()? {
            return Ok(Selector::Name(name));
        }
        let start = self.integer()?;
        if !self.space().eat(":") {
            return start.map(Selector::Index).ok_or_else(|| self.needs("a name in quotes, a number, `*` or `?`"));
        }
        let end = self.space().integer()?;
        let step = if self.space().eat(":") { self.space().integer()? } else { None };
        Ok(Selector::Slice { start, end, step: step.unwrap_or(1) })
    }

    fn integer(&mut self) -> Result<Option<i64>> {
        let spelling = self.take_while(|c| c.is_ascii_digit() || c == '-');
        match spelling.parse::<i64>() {
            _ if spelling.is_empty() => Ok(None),
            Ok(number) if number.to_string() == spelling && number.unsigned_abs() <= LARGEST_INDEX => Ok(Some(number)),
            _ => Err(self.needs("a plain integer of at most 53 bits")),
        }
    }

    fn string(&mut self) -> Result<Option<Text>> {
        let Some(quote) = ["'", "\""].into_iter().find(|quote| self.eat(quote)) else { return Ok(None) };
        let mut text = Text::new();
        loop {
            text.push_str(self.take_while(|c| c >= ' ' && c != '\\' && !quote.contains(c)));
            if self.eat(quote) {
                return Ok(Some(text));
            }
            // Only the string's own quote may be escaped.
            let escape = match self.rest.strip_prefix('\\').ok_or_else(|| self.needs("a closing quote"))? {
                rest if rest.starts_with(quote) => quote.chars().next().map(|quote| (quote, 2)),
                rest if rest.starts_with('"') => None,
                _ => {
                    read_escape(self.rest).and_then(|(code_point, length)| Some((char::from_u32(code_point)?, length)))
                }
            };
            let (character, length) = escape.ok_or_else(|| self.needs("a valid escape sequence"))?;
            text.push(character);
            self.rest = &self.rest[length..];
        }
    }

    fn condition(&mut self) -> Result<Condition> {
        let all = |this: &mut Self| this.separated("&&", Self::basic_condition).map(Condition::All);
        self.nested(|this| this.separated("||", all).map(Condition::Any))
    }

    fn basic_condition(&mut self) -> Result<Condition> {
        if self.eat("!") {
            let test = self.space().test()?.ok_or_else(|| self.needs("a query or brackets"))?;
            return Ok(Condition::Not(test.into()));
        }
        let left = match self.test()? {
            Some(Condition::Exists(query)) if self.space().rest.starts_with(['=', '!', '<', '>']) => {
                self.singular(query)?
            }
            Some(test) => return Ok(test),
            None => self.operand()?,
        };
        self.space();
        let (_, comparison) =
            COMPARISONS.into_iter().find(|(symbol, _)| self.eat(symbol)).ok_or_else(|| self.needs("a comparison"))?;
        Ok(Condition::Compare(left, comparison, self.space().operand()?))
    }

    /// What is true or false without a comparison.
    fn test(&mut self) -> Result<Option<Condition>> {
        let is_whole = self.eat("match(");
        let test = if is_whole || self.eat("search(") {
            let text = self.space().operand()?;
            self.space().expect(",")?;
            Condition::Matches { text, pattern: self.space().operand()?, is_whole, compiled: None.into() }
        } else if self.eat("(") {
            self.condition()?
        } else {
            return Ok(self.query()?.map(Condition::Exists));
        };
        self.space().expect(")")?;
        Ok(Some(test))
    }

    fn query(&mut self) -> Result<Option<Query>> {
        let is_from_root = self.eat("$");
        self.looks_at_root |= is_from_root;
        (is_from_root || self.eat("@")).then(|| Ok(Query { is_from_root, segments: self.segments()? })).transpose()
    }

    fn singular(&self, query: Query) -> Result<Operand> {
        let selects_one =
            |segment: &Segment| matches!(segment.only_selector(), Some(Selector::Name(_) | Selector::Index(_)));
        if query.segments.iter().all(selects_one) {
            Ok(Operand::Single(query))
        } else {
            Err(self.needs("a query for one value"))
        }
    }

    fn operand(&mut self) -> Result<Operand> {
        if let Some(query) = self.query()? {
            return self.singular(query);
        }
        let counts = self.eat("count(");
        let call = if counts || self.eat("value(") {
            let query = self.space().query()?.ok_or_else(|| self.needs("a query"))?;
            if counts { Operand::Count(query) } else { Operand::Single(query) }
        } else if self.eat("length(") {
            Operand::Length(self.space().nested(Self::operand)?.into())
        } else {
            return self.literal().map(Operand::Literal);
        };
        self.space().expect(")")?;
        Ok(call)
    }

    fn literal(&mut self) -> Result<Value> {
        if let Some(text) = self.string()? {
            return Ok(text.as_str().into());
        }
        let start = self.rest;
        let word = self.take_while(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '+' | '.'));
        let mut json = JsonParser::new(word);
        let value = match (json.event(), json.event()) {
            (Ok(Some(Event::Null)), Ok(None)) => Some(Value::EMPTY),
            (Ok(Some(Event::Boolean(word))), Ok(None)) => Some((word == "true").into()),
            (Ok(Some(Event::Number(spelling))), Ok(None)) => Some(exact_number(spelling)?.into()),
            _ => None,
        };
        value.ok_or_else(|| Self { rest: start, ..*self }.needs("a query, a literal or a function"))
    }
}
