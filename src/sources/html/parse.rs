//! Finds the encoding of a page, and runs the parser on its text.

use std::borrow::Cow;
use std::io::Read;

use encoding_rs::{DecoderResult, UTF_8, WINDOWS_1252, X_USER_DEFINED};
use html5ever::tree_builder::TreeBuilderOpts;
use html5ever::{ParseOpts, TokenizerResult, parse_document};

use super::dom::{Dom, Sink};
use super::tree;
use crate::error::{Code, Result, error};
use crate::model::name::Fingerprint;
use crate::model::{Node, Origin};
use crate::run::RunState;
use crate::sources::encoding::{Content, Decoder, Encoding};
use crate::sources::resolver::{Location, Reading, Resolver, unreadable_through};
use crate::sources::text::named_encoding;

const ACCEPT: &str = "text/html, application/xhtml+xml;q=0.9, */*;q=0.5";
/// The limits are checked after so many bytes.
const PIECE: usize = 512;
/// The parser counts the bytes of a text in 32 bits, and a NUL becomes three.
const LARGEST_PAGE: u64 = 500_000_000;
const OPTION: &str = "if that is wrong, give the option `encoding`";

/// `encoding` outranks all but a byte-order mark.
pub fn read(resolver: &Resolver, location: &Location, encoding: Option<&str>) -> Result<Node> {
    let requested = encoding.map(|label| named_encoding(label, location)).transpose()?;
    let opened = resolver.open_for(location, ACCEPT, Reading::Repeatable)?;
    let mut bytes = Vec::new();
    opened
        .reader
        .take(LARGEST_PAGE + 1)
        .read_to_end(&mut bytes)
        .map_err(|cause| unreadable_through(location, cause))?;
    if bytes.len() as u64 > LARGEST_PAGE {
        return Err(error!(Code::Limit, "{location} is larger than {} MB", LARGEST_PAGE / 1_000_000).uncatchable());
    }
    let (marked, mark_length) = Encoding::marked(&bytes).unzip();
    let page = Page { bytes: &bytes[mark_length.unwrap_or(0)..], name: location.to_string(), run: resolver.run() };
    let served = opened.charset.and_then(|label| encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()));
    if let (Some(served), None) = (served, marked.or(requested)) {
        page.warn_if_utf8(served);
    }
    let dom = match marked.or(requested).or(served.map(Encoding::Web)).or_else(|| Encoding::wide(&bytes)) {
        Some(Encoding::Web(encoding)) => page.parse_in(encoding)?,
        Some(other) => page.parse(&Decoder::new(page.bytes, location, Content::Text, Some(other)).read_all()?)?.0,
        None => page.parse_as_declared()?,
    };
    let origin = Origin {
        document_uri: Some(location.uri().into()),
        // It tells this tree from those of the same file as XML, or in another encoding.
        number: 1 << 64 | u128::from(Fingerprint::of("", encoding.unwrap_or_default()).short()),
        base_uri: Some(opened.uri.as_str().into()),
        file: Some(page.name.as_str().into()),
    };
    tree::build(&dom, origin)
}

struct Page<'p> {
    bytes: &'p [u8],
    name: String,
    run: &'p RunState,
}

type Web = &'static encoding_rs::Encoding;

impl Page<'_> {
    /// Parses by a guess, and again if a `meta` element anywhere in the page contradicts the guess.
    fn parse_as_declared(&self) -> Result<Dom> {
        let is_utf8 = str::from_utf8(self.bytes).is_ok();
        let guess = if is_utf8 { UTF_8 } else { WINDOWS_1252 };
        let (dom, declared) = self.parse(&guess.decode_without_bom_handling(self.bytes).0)?;
        match declared {
            None if !is_utf8 => {
                let (name, line) = (&self.name, self.line_of_fault(UTF_8));
                self.run.warnings.add(format!("{name}:{line}: not UTF-8, so read as Windows-1252; {OPTION}"));
                Ok(dom)
            }
            Some(declared) if declared != guess && !(self.bytes.is_ascii() && declared.is_ascii_compatible()) => {
                drop(dom);
                self.warn_if_utf8(declared);
                self.parse_in(declared)
            }
            _ => Ok(dom),
        }
    }

    fn warn_if_utf8(&self, declared: Web) {
        if declared != UTF_8 && !self.bytes.is_ascii() && str::from_utf8(self.bytes).is_ok() {
            let (name, declared) = (&self.name, declared.name());
            self.run.warnings.add(format!("{name} looks like UTF-8, but is read as {declared}, as declared; {OPTION}"));
        }
    }

    fn parse_in(&self, encoding: Web) -> Result<Dom> {
        Ok(self.parse(&self.decode(encoding))?.0)
    }

    fn decode(&self, encoding: Web) -> Cow<'_, str> {
        let (text, has_faults) = encoding.decode_without_bom_handling(self.bytes);
        if has_faults {
            let (name, line, encoding) = (&self.name, self.line_of_fault(encoding), encoding.name());
            self.run.warnings.add(format!("{name}:{line}: bytes that are not {encoding} become U+FFFD; {OPTION}"));
        }
        text
    }

    fn line_of_fault(&self, encoding: Web) -> usize {
        let (mut decoder, mut rest, mut line) = (encoding.new_decoder_without_bom_handling(), self.bytes, 1);
        loop {
            let mut text = String::with_capacity(4096);
            let (outcome, read) = decoder.decode_to_string_without_replacement(rest, &mut text, true);
            line += text.matches('\n').count();
            rest = &rest[read..];
            if outcome != DecoderResult::OutputFull {
                return line;
            }
        }
    }

    /// The document, and the first known encoding that it declares.
    fn parse(&self, text: &str) -> Result<(Dom, Option<Web>)> {
        // No script runs here, so `noscript` has elements for its content.
        let tree_builder = TreeBuilderOpts { scripting_enabled: false, ..TreeBuilderOpts::default() };
        let mut options = ParseOpts { tree_builder, ..ParseOpts::default() };
        options.tokenizer.discard_bom = false;
        let parser = parse_document(Sink::default(), options);
        let (sink, mut done, mut declared) = (&parser.tokenizer.sink.sink, 0, None);
        while done < text.len() {
            let end = text.floor_char_boundary(done + PIECE);
            parser.input_buffer.push_back(text[std::mem::replace(&mut done, end)..end].into());
            loop {
                match parser.tokenizer.feed(&parser.input_buffer) {
                    TokenizerResult::Done => break,
                    TokenizerResult::Script(_) => {}
                    TokenizerResult::EncodingIndicator(label) => declared = declared.or_else(|| of_meta(&label)),
                }
            }
            self.run.cancellation.check()?;
            sink.check_limits(&self.name, done)?;
        }
        parser.tokenizer.end();
        Ok((sink.take(), declared))
    }
}

/// The declaration has been read as ASCII, so a claim of UTF-16 is wrong, and means UTF-8.
fn of_meta(label: &str) -> Option<Web> {
    let encoding = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())?;
    Some(if encoding == X_USER_DEFINED { WINDOWS_1252 } else { encoding.output_encoding() })
}
