//! Checks a regular expression of XPath and rewrites it for one of the two engines.

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};

use crate::error::{Code, Error, Result, bail, error};
use crate::model::name::is_xml_space;

const NAME_START: &str = r":A-Z_a-z\xC0-\xD6\xD8-\xF6\xF8-\x{2FF}\x{370}-\x{37D}\x{37F}-\x{1FFF}\x{200C}\x{200D}\x{2070}-\x{218F}\x{2C00}-\x{2FEF}\x{3001}-\x{D7FF}\x{F900}-\x{FDCF}\x{FDF0}-\x{FFFD}\x{10000}-\x{EFFFF}";
const NAME_REST: &str = r"\-.0-9\xB7\x{300}-\x{36F}\x{203F}\x{2040}";
const CATEGORIES: &str =
    "L Lu Ll Lt Lm Lo M Mn Mc Me N Nd Nl No P Pc Pd Ps Pe Pi Pf Po Z Zs Zl Zp S Sm Sc Sk So C Cc Cf Co Cn";
/// Both engines recurse over the nesting of groups and classes.
const DEEPEST: usize = 50;
/// An automaton repeats the states of a counted atom, so larger counts are left to a counter.
const LARGEST_UNROLLED: u64 = 32;

#[derive(Clone, Copy, Default)]
pub struct Flags {
    dot_all: bool,
    multiline: bool,
    ignore_case: bool,
    ignore_space: bool,
    pub literal: bool,
}

impl Flags {
    pub fn parse(letters: &str) -> Result<Self> {
        let mut flags = Self::default();
        for letter in letters.chars() {
            match letter {
                's' => flags.dot_all = true,
                'm' => flags.multiline = true,
                'i' => flags.ignore_case = true,
                'x' => flags.ignore_space = true,
                'q' => flags.literal = true,
                _ => bail!(Code::FORX0001, "`{letter}` is not a flag; those are s, m, i, x and q"),
            }
        }
        Ok(flags)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Engine {
    /// The regex crate.
    Automaton,
    /// fancy-regex, which adds back-references and look-around to the same syntax.
    Backtracker,
}

#[derive(Default)]
pub struct Translation {
    pub regex: String,
    pub has_back_reference: bool,
    /// XPath sees no line after a final newline, and the regex crate sees an empty one.
    pub has_line_anchors: bool,
    /// For each capturing group from 1, the group around it, 0 being the whole match.
    pub parents: Vec<usize>,
}

pub fn translate(pattern: &str, flags: Flags, engine: Engine) -> Result<Translation> {
    let mut translator = Translator {
        pattern,
        rest: pattern,
        flags,
        engine,
        open: Vec::new(),
        class_depth: 0,
        out: Translation::default(),
    };
    if flags.ignore_case {
        translator.emit("(?i)");
    }
    if flags.literal {
        pattern.chars().for_each(|c| translator.emit_character(c));
    } else {
        translator.expression()?;
    }
    Ok(translator.out)
}

/// What a backslash begins.
enum Escape {
    Character(char),
    Class(String),
}

struct OpenGroup {
    /// Its number, if it captures.
    number: Option<usize>,
    /// Where it begins in the translation.
    start: usize,
}

struct Translator<'a> {
    pattern: &'a str,
    rest: &'a str,
    flags: Flags,
    engine: Engine,
    open: Vec<OpenGroup>,
    class_depth: usize,
    out: Translation,
}

impl Translator<'_> {
    fn invalid(&self, reason: &str) -> Error {
        error!(Code::FORX0002, "invalid regular expression `{}`: {reason}", self.pattern)
    }

    fn peek(&mut self) -> Option<char> {
        if self.flags.ignore_space && self.class_depth == 0 {
            self.rest = self.rest.trim_start_matches(is_xml_space);
        }
        self.rest.chars().next()
    }

    fn next_if(&mut self, accept: impl FnOnce(char) -> bool) -> Option<char> {
        let c = self.peek().filter(|&c| accept(c))?;
        self.rest = &self.rest[c.len_utf8()..];
        Some(c)
    }

    fn next(&mut self) -> Option<char> {
        self.next_if(|_| true)
    }

    fn eat(&mut self, wanted: char) -> bool {
        self.next_if(|c| c == wanted).is_some()
    }

    fn emit(&mut self, text: &str) {
        self.out.regex.push_str(text);
    }

    fn emit_character(&mut self, c: char) {
        self.emit(&format!(r"\x{{{:X}}}", u32::from(c)));
    }

    /// Ignoring case applies to the ranges of a class but not to its escapes, so the other cases are spelt out.
    fn emit_range(&mut self, first: char, last: char) {
        let mut class = ClassUnicode::new([ClassUnicodeRange::new(first, last)]);
        if self.flags.ignore_case {
            class.case_fold_simple();
        }
        class.iter().for_each(|range| self.emit(&code_points(range.start().into(), range.end().into())));
    }

    fn expression(&mut self) -> Result<()> {
        while let Some(c) = self.next() {
            match c {
                '(' => self.open_group()?,
                '|' => self.emit("|"),
                _ => {
                    let closed = self.open.last().filter(|_| c == ')');
                    let start = closed.map_or(self.out.regex.len(), |group| group.start);
                    self.atom(c)?;
                    self.quantifier(start, matches!(c, '^' | '$'))?;
                }
            }
        }
        if self.open.is_empty() { Ok(()) } else { Err(self.invalid("a `(` is not closed")) }
    }

    fn open_group(&mut self) -> Result<()> {
        if self.open.len() == DEEPEST {
            return Err(too_deep("groups"));
        }
        let start = self.out.regex.len();
        if !self.eat('?') {
            self.out.parents.push(self.open.iter().rev().find_map(|group| group.number).unwrap_or(0));
            self.open.push(OpenGroup { number: Some(self.out.parents.len()), start });
            self.emit("(");
        } else if self.eat(':') {
            self.open.push(OpenGroup { number: None, start });
            self.emit("(?:");
        } else {
            return Err(self.invalid("only `:` can follow `(?`"));
        }
        Ok(())
    }

    fn atom(&mut self, first: char) -> Result<()> {
        match first {
            // The backtracker refuses to repeat an empty group, but not a choice between two empty texts.
            ')' if self.open.pop().is_some() => self.emit(if self.out.regex.ends_with("(?:") { "|)" } else { ")" }),
            '[' => {
                self.emit("(?-i:");
                self.class()?;
                self.emit(")");
            }
            '.' => self.emit(if self.flags.dot_all { "(?s:.)" } else { r"[^\n\r]" }),
            '^' | '$' => self.anchor(first),
            '\\' if matches!(self.peek(), Some('1'..='9')) => self.back_reference()?,
            '\\' => match self.escape()? {
                Escape::Character(c) => self.emit_character(c),
                Escape::Class(class) => self.emit(&format!("(?-i:{class})")),
            },
            '?' | '*' | '+' | '{' => return Err(self.invalid(&format!("`{first}` has nothing to repeat"))),
            ')' | ']' | '}' => return Err(self.invalid(&format!("`{first}` needs a backslash before it"))),
            _ => self.emit_character(first),
        }
        Ok(())
    }

    fn anchor(&mut self, symbol: char) {
        self.out.has_line_anchors |= self.flags.multiline;
        self.emit(match (symbol, self.flags.multiline, self.engine) {
            ('^', false, Engine::Automaton) => r"(?:\A)",
            (_, false, Engine::Automaton) => r"(?:\z)",
            ('^', true, Engine::Automaton) => "(?m:^)",
            (_, true, Engine::Automaton) => "(?m:$)",
            // The backtracker refuses to repeat a lone anchor, but not a choice of them.
            ('^', false, Engine::Backtracker) => r"(?:\A|\A)",
            (_, false, Engine::Backtracker) => r"(?:\z|\z)",
            ('^', true, Engine::Backtracker) => r"(?:\A|(?m:^)(?!\z))",
            (_, true, Engine::Backtracker) => r"(?:(?=\n)|(?<!\n)\z)",
        });
    }

    /// `start` is where the atom before it begins in the translation.
    fn quantifier(&mut self, start: usize, follows_anchor: bool) -> Result<()> {
        if let Some(symbol) = self.next_if(|c| matches!(c, '?' | '*' | '+')) {
            self.out.regex.push(symbol);
        } else if self.eat('{') {
            let least = self.number().ok_or_else(|| self.invalid("a number must follow `{`"))?;
            let most = if self.eat(',') { self.number() } else { Some(least) };
            if !self.eat('}') || most.is_some_and(|most| most < least) {
                return Err(self.invalid("a count is written {n}, {n,} or {n,m}, with n no greater than m"));
            }
            // An anchor holds as often as it holds once, and the backtracker would try every way of repeating it.
            let (least, most) =
                if follows_anchor { (least.min(1), Some(most.unwrap_or(1).min(1))) } else { (least, most) };
            if self.engine == Engine::Backtracker && most.unwrap_or(least) > LARGEST_UNROLLED {
                // A look-ahead, though it always holds, keeps the backtracker from handing this to an automaton.
                self.out.regex.insert_str(start, "(?:(?=.?)");
                self.emit(")");
            }
            self.emit(&format!("{{{least},{}}}", most.map(|most| most.to_string()).unwrap_or_default()));
        } else {
            return Ok(());
        }
        if self.eat('?') {
            self.emit("?");
        }
        Ok(())
    }

    fn number(&mut self) -> Option<u64> {
        std::iter::from_fn(|| self.next_if(|c| c.is_ascii_digit())?.to_digit(10))
            .map(u64::from)
            .reduce(|number, digit| number.saturating_mul(10).saturating_add(digit))
    }

    /// Takes as many digits as still give the number of a group.
    fn back_reference(&mut self) -> Result<()> {
        let mut number = 0;
        while let Some(digit) = self.peek().and_then(|c| c.to_digit(10))
            && (number == 0 || number * 10 + digit as usize <= self.out.parents.len())
        {
            number = number * 10 + digit as usize;
            self.next();
        }
        if number > self.out.parents.len() || self.open.iter().any(|group| group.number == Some(number)) {
            return Err(self.invalid(&format!("no group {number} ends before the reference to it")));
        }
        self.out.has_back_reference = true;
        // A group that took no part in the match stands for the empty string.
        self.emit(&format!(r"(?:(?({number})\k<{number}>|))"));
        Ok(())
    }

    fn escape(&mut self) -> Result<Escape> {
        let letter = self.next().ok_or_else(|| self.invalid("it ends in a backslash"))?;
        let negation = if letter.is_ascii_uppercase() { "^" } else { "" };
        Ok(match letter {
            'n' => Escape::Character('\n'),
            'r' => Escape::Character('\r'),
            't' => Escape::Character('\t'),
            _ if r"\|.?*+(){}-[]^$".contains(letter) => Escape::Character(letter),
            's' | 'S' => Escape::Class(format!(r"[{negation} \t\n\r]")),
            'd' | 'D' => Escape::Class(format!(r"[{negation}\p{{Nd}}]")),
            'w' | 'W' => Escape::Class(format!(r"[{negation}\p{{L}}\p{{M}}\p{{N}}\p{{S}}]")),
            'i' | 'I' => Escape::Class(format!("[{negation}{NAME_START}]")),
            'c' | 'C' => Escape::Class(format!("[{negation}{NAME_START}{NAME_REST}]")),
            'p' | 'P' => Escape::Class(format!("[{negation}{}]", self.property()?)),
            _ => return Err(self.invalid(&format!("there is no escape `\\{letter}`"))),
        })
    }

    fn property(&mut self) -> Result<String> {
        let opened = self.eat('{');
        let name: String = std::iter::from_fn(|| self.next_if(|c| c.is_ascii_alphanumeric() || c == '-')).collect();
        let is_closed = opened && self.eat('}');
        let members = match name.strip_prefix("Is") {
            Some(name) => block(name),
            None => CATEGORIES.split(' ').any(|category| category == name).then(|| format!(r"\p{{{name}}}")),
        };
        members
            .filter(|_| is_closed)
            .ok_or_else(|| self.invalid("`\\p` takes a category or a block, as in `\\p{Lu}` or `\\p{IsGreek}`"))
    }

    /// What follows `[`, up to its `]`.
    fn class(&mut self) -> Result<()> {
        self.class_depth += 1;
        if self.class_depth == DEEPEST {
            return Err(too_deep("classes"));
        }
        let opening = if self.eat('^') { "[[^" } else { "[[" };
        self.emit(opening);
        self.class_part()?;
        while !self.rest.starts_with(']') && !self.rest.starts_with("-[") {
            self.class_part()?;
        }
        self.emit("]");
        if self.eat('-') && self.eat('[') {
            self.emit("--");
            self.class()?;
        }
        if !self.eat(']') {
            return Err(self.invalid("a subtraction must come last in its class"));
        }
        self.emit("]");
        self.class_depth -= 1;
        Ok(())
    }

    fn class_part(&mut self) -> Result<()> {
        let is_bare_hyphen = self.rest.starts_with('-');
        let first = match self.class_member()? {
            Escape::Character(first) => first,
            Escape::Class(class) => {
                self.emit(&class);
                return Ok(());
            }
        };
        if ["-]", "-[", "--["].iter().any(|end| self.rest.starts_with(end)) || !self.eat('-') {
            self.emit_range(first, first);
            return Ok(());
        }
        let has_bare_hyphen = is_bare_hyphen || self.rest.starts_with('-');
        match self.class_member()? {
            Escape::Character(last) if first <= last && !has_bare_hyphen => {
                self.emit_range(first, last);
                Ok(())
            }
            _ => Err(self.invalid("a range runs from one character up to another")),
        }
    }

    fn class_member(&mut self) -> Result<Escape> {
        match self.next() {
            Some('\\') => self.escape(),
            Some(bracket @ ('[' | ']')) => Err(self.invalid(&format!("`{bracket}` needs a backslash before it"))),
            Some(c) => Ok(Escape::Character(c)),
            None => Err(self.invalid("a `[` is not closed")),
        }
    }
}

fn code_points(first: u32, last: u32) -> String {
    format!(r"\x{{{first:X}}}-\x{{{last:X}}}")
}

/// The members of the Unicode block whose name this is, without its spaces.
fn block(name: &str) -> Option<String> {
    // XML Schema keeps three names from Unicode 3.1.
    let name = match name {
        "Greek" => "GreekandCoptic",
        "CombiningMarksforSymbols" => "CombiningDiacriticalMarksforSymbols",
        "PrivateUse" => return Some(r"\p{Co}".to_owned()),
        "HighSurrogates" | "HighPrivateUseSurrogates" | "LowSurrogates" => return Some(r"\P{Any}".to_owned()),
        other => other,
    };
    let mut blocks = ('\0'..=char::MAX).step_by(16).filter_map(unicode_blocks::find_unicode_block);
    let block = blocks.find(|block| block.name().chars().filter(|&c| c != ' ').eq(name.chars()))?;
    Some(code_points(block.start(), block.end()))
}

fn too_deep(parts: &str) -> Error {
    error!(Code::Limit, "the {parts} of a regular expression are nested more than {DEEPEST} deep")
}
