//! Cuts the members of one array out of a JSON text, in batches that each parse on their own.
//!
//! Nothing is checked here. All of the text is in one piece or another, so the parser meets every fault. The last piece
//! is the text around the array, or the whole text if the keys lead to no array.

use memchr::{memchr_iter, memchr2};

use super::text::TextReader;
use crate::error::Result;
use crate::model::Text;

/// A later batch of members starts with this and then a comma, so that it is an array, and that comma needs a member.
const FILLER: &str = "[0";

pub struct Piece {
    pub text: String,
    pub kind: PieceKind,
    pub resumption: Resumption,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PieceKind {
    FirstMembers,
    /// Its first member is a filler.
    LaterMembers,
    /// The document, with the array left empty.
    Surroundings,
}

/// From this offset on, a piece is the text of the file from this line and column.
#[derive(Clone, Copy)]
pub struct Resumption {
    pub offset: usize,
    pub line: usize,
    pub column: usize,
}

impl Resumption {
    pub const START: Self = Self { offset: 0, line: 1, column: 1 };

    /// The line and the column after some more text.
    pub fn after(self, text: &str) -> Self {
        match text.rfind('\n') {
            Some(end) => {
                let line = self.line + memchr_iter(b'\n', text.as_bytes()).count();
                Self { line, column: text[end..].chars().count(), ..self }
            }
            None => Self { column: self.column + text.chars().count(), ..self },
        }
    }
}

pub struct Pieces {
    reader: TextReader,
    /// Those that lead to the array. Without any, the text is not cut.
    keys: Option<Vec<Text>>,
    batch_size: usize,
    /// What has been read and not handed on, how far that is scanned, and where it starts in the file.
    text: String,
    at: usize,
    place: Resumption,
    /// The text up to and with the array's opening bracket.
    before: String,
    next: Option<PieceKind>,
}

impl Pieces {
    pub fn new(reader: TextReader, keys: Option<Vec<Text>>, batch_size: usize) -> Self {
        let (text, before, next) = (String::new(), String::new(), Some(PieceKind::FirstMembers));
        Self { reader, keys, batch_size, text, at: 0, place: Resumption::START, before, next }
    }

    /// Tells whether any text came.
    fn read_more(&mut self) -> Result<bool> {
        let length = self.text.len();
        while self.text.len() == length && self.reader.read_into(&mut self.text)? {}
        Ok(self.text.len() > length)
    }

    fn peek_token(&mut self) -> Result<Option<u8>> {
        loop {
            match self.text.as_bytes().get(self.at).copied() {
                Some(b' ' | b'\t' | b'\r' | b'\n') => self.at += 1,
                Some(byte) => return Ok(Some(byte)),
                None if self.read_more()? => {}
                None => return Ok(None),
            }
        }
    }

    fn eat(&mut self, token: u8) -> Result<bool> {
        let is_there = self.peek_token()? == Some(token);
        self.at += usize::from(is_there);
        Ok(is_there)
    }

    /// Moves from within a string to just after it.
    #[inline]
    fn skip_string(&mut self) -> Result<()> {
        loop {
            let rest = &self.text.as_bytes()[self.at..];
            match memchr2(b'"', b'\\', rest) {
                Some(end) if rest[end] == b'"' => {
                    self.at += end + 1;
                    return Ok(());
                }
                Some(escape) if escape + 1 < rest.len() => self.at += escape + 2,
                cut_short => {
                    self.at += cut_short.unwrap_or(rest.len());
                    if !self.read_more()? {
                        self.at = self.text.len();
                        return Ok(());
                    }
                }
            }
        }
    }

    /// Moves to the comma or the bracket after a value, and gives it.
    fn skip_value(&mut self) -> Result<Option<u8>> {
        let mut depth = 0_usize;
        loop {
            let Some(&byte) = self.text.as_bytes().get(self.at) else {
                if self.read_more()? {
                    continue;
                }
                return Ok(None);
            };
            if depth == 0 && matches!(byte, b',' | b']' | b'}') {
                return Ok(Some(byte));
            }
            self.at += 1;
            match byte {
                b'"' => self.skip_string()?,
                b'[' | b'{' => depth += 1,
                b']' | b'}' => depth -= 1,
                _ => {}
            }
        }
    }

    /// Moves to the value of the first entry with a key, and tells whether there is one for certain.
    fn enter(&mut self, key: &str) -> Result<bool> {
        let mut has_entry = self.eat(b'{')?;
        while has_entry && self.eat(b'"')? {
            let start = self.at;
            self.skip_string()?;
            let written = self.text[start..self.at].strip_suffix('"').unwrap_or_default();
            // Such a key need not be what it is spelt as.
            if written.contains(['\\', '\u{FFFE}', '\u{FFFF}']) {
                return Ok(false);
            } else if written == key {
                return self.eat(b':');
            }
            self.skip_value()?;
            has_entry = self.eat(b',')?;
        }
        Ok(false)
    }

    fn find_array(&mut self) -> Result<bool> {
        let Some(keys) = self.keys.take() else { return Ok(false) };
        for key in keys {
            if !self.enter(&key)? {
                return Ok(false);
            }
        }
        self.eat(b'[')
    }

    /// Hands on the text that is scanned.
    fn take(&mut self, opening: &str) -> (String, Resumption) {
        let (scanned, resumption) = (&self.text[..self.at], Resumption { offset: opening.len(), ..self.place });
        let mut text = String::with_capacity(opening.len() + scanned.len() + 1);
        text.extend([opening, scanned]);
        self.place = self.place.after(scanned);
        self.text.drain(..std::mem::take(&mut self.at));
        (text, resumption)
    }

    fn piece(&mut self, kind: PieceKind) -> Result<Piece> {
        if kind == PieceKind::Surroundings || (kind == PieceKind::FirstMembers && !self.find_array()?) {
            while self.read_more()? {}
            let (mut text, resumption) =
                (std::mem::take(&mut self.text), Resumption { offset: self.before.len(), ..self.place });
            text.insert_str(0, &self.before);
            return Ok(Piece { text, kind: PieceKind::Surroundings, resumption });
        }
        if kind == PieceKind::FirstMembers {
            self.before = self.take("").0;
        } else {
            self.at += ",".len();
        }
        // A first batch of only white space would hide a comma that has no member before it.
        let mut can_end = kind == PieceKind::LaterMembers || self.peek_token()? != Some(b',');
        let end = loop {
            match self.skip_value()? {
                Some(b',') if self.at < self.batch_size || !std::mem::replace(&mut can_end, true) => self.at += 1,
                end => break end,
            }
        };
        self.next = Some(if end == Some(b',') { PieceKind::LaterMembers } else { PieceKind::Surroundings });
        let (mut text, resumption) = self.take(if kind == PieceKind::FirstMembers { "[" } else { FILLER });
        // A text that breaks off is left so, for the parser to say that.
        text.extend(end.map(|_| ']'));
        Ok(Piece { text, kind, resumption })
    }
}

impl Iterator for Pieces {
    type Item = Result<Piece>;

    fn next(&mut self) -> Option<Result<Piece>> {
        self.next.take().map(|kind| self.piece(kind))
    }
}
