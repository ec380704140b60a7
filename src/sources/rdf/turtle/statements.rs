//! Cuts Turtle and TriG into statements by their punctuation, whether or not they are valid.
//!
//! A cut that is missed only joins two statements. A cut in the wrong place could make a triple of a part of a
//! string, so none is made within a line whose quotes or angle brackets do not pair up.

use std::collections::VecDeque;
use std::io::{self, BufRead};

use memchr::{memchr_iter, memchr2};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Statement,
    /// What stands before the `{` of a graph.
    GraphName,
    GraphEnd,
    /// The rest of the document, in which a long string or a brace is not closed.
    Unclosed,
}

pub struct Piece {
    pub kind: Kind,
    pub text: Vec<u8>,
    /// The line on which the text starts.
    pub line: u64,
}

/// What is open at a place in the document.
#[derive(Clone, Copy, Default)]
struct State {
    /// The quote of a long string.
    long_string: Option<u8>,
    is_in_graph: bool,
    /// Braces other than those of a graph.
    braces: usize,
    /// Whether the statement has a token yet.
    has_begun: bool,
    /// Whether it is `PREFIX`, `BASE` or `VERSION`, which end without a dot.
    is_directive: bool,
}

/// A piece ends at `end`, and the next one starts at `next`.
struct Cut {
    kind: Kind,
    end: usize,
    next: usize,
}

pub struct Pieces<R> {
    reader: R,
    state: State,
    /// The start of the piece that is not yet complete, and its line.
    pending: Vec<u8>,
    line: u64,
    ready: VecDeque<Piece>,
}

impl<R: BufRead> Pieces<R> {
    pub fn new(reader: R) -> Self {
        Self { reader, state: State::default(), pending: Vec::new(), line: 1, ready: VecDeque::new() }
    }

    pub fn next(&mut self) -> io::Result<Option<Piece>> {
        let mut text = Vec::new();
        while self.ready.is_empty() {
            text.clear();
            if self.reader.read_until(b'\n', &mut text)? == 0 {
                self.finish();
                break;
            }
            text.split_inclusive(|byte| *byte == b'\r').for_each(|line| self.take_line(line));
        }
        Ok(self.ready.pop_front())
    }

    fn finish(&mut self) {
        let State { long_string, braces, has_begun, .. } = std::mem::take(&mut self.state);
        if has_begun {
            self.complete(if long_string.is_some() || braces > 0 { Kind::Unclosed } else { Kind::Statement });
        }
    }

    fn take_line(&mut self, line: &[u8]) {
        let before = self.state;
        let cuts = self.state.cuts_in(line).unwrap_or_else(|| {
            self.state = before;
            self.state.cuts_in_broken(line)
        });
        let mut start = 0;
        for Cut { kind, end, next } in cuts {
            self.pending.extend_from_slice(&line[start..end]);
            self.complete(kind);
            start = next;
        }
        self.pending.extend_from_slice(&line[start..]);
        if !self.state.has_begun {
            self.take_pending();
        }
    }

    fn take_pending(&mut self) -> Vec<u8> {
        self.line += memchr_iter(b'\n', &self.pending).count() as u64;
        std::mem::take(&mut self.pending)
    }

    fn complete(&mut self, kind: Kind) {
        let (line, text) = (self.line, self.take_pending());
        if kind != Kind::Statement || !text.trim_ascii().is_empty() {
            self.ready.push_back(Piece { kind, text, line });
        }
    }
}

impl State {
    /// Nothing if a string or an IRI is not closed on the line.
    fn cuts_in(&mut self, line: &[u8]) -> Option<Vec<Cut>> {
        let (mut cuts, mut at) = (Vec::new(), 0);
        while let Some(rest) = line.get(at..).filter(|rest| !rest.is_empty()) {
            if let Some(quote) = self.long_string {
                let Some(length) = length_through(rest, &[quote; 3]) else { break };
                self.long_string = None;
                at += length;
                continue;
            }
            match rest[0] {
                b'#' => break,
                byte if byte.is_ascii_whitespace() => at += 1,
                _ => at += self.token(rest, at, &mut cuts)?,
            }
        }
        Some(cuts)
    }

    /// Gives the length of the token that starts `rest`, which is at the offset `at` of its line.
    fn token(&mut self, rest: &[u8], at: usize, cuts: &mut Vec<Cut>) -> Option<usize> {
        // The statement before a directive may lack its dot.
        if (!self.has_begun || at == 0) && self.braces == 0 && starts_directive(rest) {
            self.cut(Kind::Statement, at, at, cuts);
            self.is_directive = rest[0] != b'@';
        }
        self.has_begun = true;
        let length = match rest {
            [quote @ (b'"' | b'\''), second, third, ..] if quote == second && quote == third => {
                self.long_string = Some(*quote);
                return Some(3);
            }
            [quote @ (b'"' | b'\''), text @ ..] => 1 + length_through(text, &[*quote])?,
            [b'<', b'<', ..] | [b'{', b'|', ..] | [b'|', b'}', ..] | [b'\\', _, ..] => return Some(2),
            [b'<', text @ ..] => 2 + memchr2(b'>', b'<', text).filter(|end| text[*end] == b'>')?,
            _ => {
                self.punctuation(rest, at, cuts);
                return Some(1);
            }
        };
        if self.is_directive {
            self.cut(Kind::Statement, at + length, at + length, cuts);
        }
        Some(length)
    }

    fn punctuation(&mut self, rest: &[u8], at: usize, cuts: &mut Vec<Cut>) {
        match rest {
            [b'{', ..] if self.is_in_graph => self.braces += 1,
            [b'{', ..] => {
                self.is_in_graph = true;
                self.cut(Kind::GraphName, at, at + 1, cuts);
            }
            [b'}', ..] if self.braces > 0 => self.braces -= 1,
            [b'}', ..] => {
                self.is_in_graph = false;
                self.cut(Kind::Statement, at, at, cuts);
                self.cut(Kind::GraphEnd, at, at + 1, cuts);
            }
            // Before anything else a dot may be part of a name or a number.
            [b'.'] | [b'.', b' ' | b'\t' | b'\r' | b'\n' | b'#' | b'<' | b'[' | b'(' | b'@' | b'{', ..]
                if self.braces == 0 =>
            {
                self.cut(Kind::Statement, at + 1, at + 1, cuts);
            }
            _ => {}
        }
    }

    fn cut(&mut self, kind: Kind, end: usize, next: usize, cuts: &mut Vec<Cut>) {
        cuts.push(Cut { kind, end, next });
        (self.has_begun, self.is_directive) = (false, false);
    }

    /// Only the end of such a line can be trusted.
    fn cuts_in_broken(&mut self, line: &[u8]) -> Vec<Cut> {
        let (mut cuts, end) = (Vec::new(), line.trim_ascii_end().len());
        // If a long string was open, the fault lies after its end.
        (self.long_string, self.has_begun) = (None, true);
        if (line[..end].ends_with(b".") || starts_directive(line.trim_ascii_start())) && self.braces == 0 {
            self.cut(Kind::Statement, end, end, &mut cuts);
        }
        cuts
    }
}

fn starts_directive(text: &[u8]) -> bool {
    let text = text.strip_prefix(b"@").unwrap_or(text);
    ["prefix", "base", "version"].iter().any(|keyword| {
        text.split_at_checked(keyword.len()).is_some_and(|(word, rest)| {
            word.eq_ignore_ascii_case(keyword.as_bytes()) && matches!(rest, [b' ' | b'\t' | b'<' | b'"' | b'\'', ..])
        })
    })
}

/// Of the rest of a string, with the quotes that close it.
fn length_through(text: &[u8], quotes: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr2(quotes[0], b'\\', text.get(at..)?)?;
        if text[at..].starts_with(quotes) {
            return Some(at + quotes.len());
        }
        at += if text[at] == b'\\' { 2 } else { 1 };
    }
}
