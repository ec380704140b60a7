//! Reads a text of rows, in CSV or JSON Lines, in batches that each parse on their own.

use std::collections::VecDeque;
use std::io::Read;
use std::ops::Range;

use super::csv::count_line_ends;
use super::encoding::Decoder;
use crate::error::{Code, Error, Result, error};
use crate::model::Text;

/// Without it, one stray quote would bring the rest of a file into memory.
const LONGEST_ROW: usize = 256_000_000;

/// Whole rows.
#[derive(Default)]
pub struct Lines {
    pub text: String,
    pub first_line: usize,
    pub is_last: bool,
    pub file: Text,
    /// The lines with bytes that contradict the encoding, in order. The text has U+FFFD for those bytes.
    pub misencoded: Vec<(usize, Error)>,
}

impl Lines {
    /// The error for the first of these lines that contradicts the encoding.
    #[inline]
    pub fn misencoded(&self, lines: Range<usize>) -> Option<Error> {
        let (line, error) = self.misencoded.get(self.misencoded.partition_point(|(line, _)| *line < lines.start))?;
        lines.contains(line).then(|| error.clone())
    }
}

pub struct LineReader {
    decoder: Decoder<Box<dyn Read + Send>>,
    text: String,
    /// Where the next batch starts in the text, and on which line.
    start: usize,
    line: usize,
    has_more: bool,
    /// The places in the text at which the decoder has replaced bytes.
    replaced: VecDeque<(usize, Error)>,
}

impl LineReader {
    pub fn new(decoder: Decoder<Box<dyn Read + Send>>) -> Self {
        Self { decoder, text: String::new(), start: 0, line: 1, has_more: true, replaced: VecDeque::new() }
    }

    /// The text that is waiting, which is more than `size` bytes unless it is all. Tells whether it is all.
    pub fn peek(&mut self, size: usize) -> Result<(&str, bool)> {
        while self.has_more && self.text.len() - self.start <= size {
            let passed = std::mem::take(&mut self.start);
            self.text.drain(..passed);
            self.replaced.iter_mut().for_each(|(at, _)| *at -= passed);
            self.has_more = self.decoder.read_replacing(&mut self.text, &mut |at, error| {
                self.replaced.push_back((at, error));
                Ok(())
            })?;
            // Programs from the days of DOS end a file with this character.
            if !self.has_more && self.text.ends_with('\x1A') {
                self.text.pop();
            }
        }
        Ok((&self.text[self.start..], !self.has_more))
    }

    /// Takes so many bytes of the text that is waiting.
    pub fn take(&mut self, length: usize) -> Lines {
        let (end, first_line, mut misencoded) = (self.start + length, self.line, Vec::new());
        let text = self.text[self.start..end].to_owned();
        while let Some((at, error)) = self.replaced.pop_front_if(|(at, _)| *at < end) {
            self.advance_to(at);
            misencoded.push((self.line, error));
        }
        self.advance_to(end);
        let is_last = !self.has_more && end == self.text.len();
        Lines { text, first_line, is_last, file: self.decoder.name().clone(), misencoded }
    }

    fn advance_to(&mut self, at: usize) {
        self.line += count_line_ends(&self.text[self.start..at]);
        self.start = at;
    }

    /// A batch of about `size` bytes. `whole_rows` gives the length of the whole rows that a text starts with.
    pub fn next_batch(&mut self, size: usize, whole_rows: impl Fn(&str) -> usize) -> Option<Result<Lines>> {
        match self.find_cut(size, whole_rows) {
            Ok(0) => None,
            Ok(length) => Some(Ok(self.take(length))),
            Err(error) => {
                (self.start, self.has_more) = (self.text.len(), false);
                Some(Err(error))
            }
        }
    }

    fn find_cut(&mut self, mut size: usize, whole_rows: impl Fn(&str) -> usize) -> Result<usize> {
        loop {
            let (waiting, _) = self.peek(size)?;
            if waiting.len() <= size {
                return Ok(waiting.len());
            }
            match whole_rows(&waiting[..waiting.floor_char_boundary(size)]) {
                0 if size < LONGEST_ROW => size = LONGEST_ROW.min(2 * size),
                0 => {
                    let (file, line, megabytes) = (self.decoder.name(), self.line, LONGEST_ROW / 1_000_000);
                    let error = error!(Code::Limit, "{file}:{line}: the row is longer than {megabytes} MB");
                    return Err(error.with_help("is a quote left open there?").uncatchable());
                }
                length => return Ok(length),
            }
        }
    }
}

/// The length of the whole lines that a text starts with. A line feed may follow it.
pub fn whole_lines(text: &str) -> usize {
    text.strip_suffix('\r').unwrap_or(text).rfind(['\n', '\r']).map_or(0, |end| end + 1)
}
