//! The one error type. Helpers raise it without a place; callers that know one add it.

mod code;
mod passwords;
mod source_map;

use std::any::Any;
use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

pub(crate) use self::code::{Code, W3C_ERRORS};
pub(crate) use self::passwords::without_passwords;
pub(crate) use self::source_map::SourceMap;

/// The result of anything that can fail with an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A range of bytes in the program's text, which is all of its modules end to end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        let clamp = |offset: usize| u32::try_from(offset).unwrap_or(u32::MAX);
        Self { start: clamp(start), end: clamp(end) }
    }

    /// From the start of this span to the end of `other`.
    pub fn to(self, other: Self) -> Self {
        Self { start: self.start, end: other.end }
    }

    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// The lines of a script that an error points at.
#[derive(Clone, Debug)]
pub(crate) struct Excerpt {
    pub file: String,
    pub text: Arc<str>,
    pub range: std::ops::Range<usize>,
}

impl Excerpt {
    /// The line and column of the start, counted from 1.
    pub fn position(&self) -> (usize, usize) {
        let before = self.text.get(..self.range.start).unwrap_or(&self.text);
        let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
        (before.matches('\n').count() + 1, before[line_start..].chars().count() + 1)
    }
}

/// A static or dynamic error, with its code and, where known, its place.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    namespace: Cow<'static, str>,
    code: Cow<'static, str>,
    message: String,
    help: Option<String>,
    span: Option<Span>,
    excerpt: Option<Excerpt>,
    payload: Option<Arc<dyn Any + Send + Sync>>,
    is_catchable: bool,
}

impl Error {
    #[cold]
    pub(crate) fn new(code: Code, message: impl Into<String>) -> Self {
        Self::named(code.namespace(), code.as_str(), message)
    }

    /// An error whose name the script chose.
    #[cold]
    pub(crate) fn named(
        namespace: impl Into<Cow<'static, str>>,
        code: impl Into<Cow<'static, str>>,
        message: impl Into<String>,
    ) -> Self {
        Self(Box::new(Details {
            namespace: namespace.into(),
            code: code.into(),
            message: without_passwords(&message.into()).into_owned(),
            help: None,
            span: None,
            excerpt: None,
            payload: None,
            is_catchable: true,
        }))
    }

    /// The local part of the error's name, such as `XPST0008`.
    pub fn code(&self) -> &str {
        &self.0.code
    }

    /// The namespace of the error's name.
    pub fn namespace(&self) -> &str {
        &self.0.namespace
    }

    /// What went wrong, without code or place in the script.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// A suggestion for mending it.
    pub fn help(&self) -> Option<&str> {
        self.0.help.as_deref()
    }

    /// The file, line and column in the script.
    pub fn place(&self) -> Option<(&str, usize, usize)> {
        let excerpt = self.0.excerpt.as_ref()?;
        let (line, column) = excerpt.position();
        Some((&excerpt.file, line, column))
    }

    pub(crate) fn has_code(&self, code: Code) -> bool {
        self.code() == code.as_str()
    }

    pub(crate) fn span(&self) -> Option<Span> {
        self.0.span
    }

    pub(crate) fn excerpt(&self) -> Option<&Excerpt> {
        self.0.excerpt.as_ref()
    }

    /// What `fn:error` attached, for `catch` to take out again.
    pub(crate) fn payload<T: Any>(&self) -> Option<&T> {
        self.0.payload.as_ref()?.downcast_ref()
    }

    /// Places the error, unless something nearer to its cause already has. A mapping's plan has only default spans.
    pub(crate) fn at(mut self, span: Span) -> Self {
        self.0.span = self.0.span.filter(|placed| *placed != Span::default()).or(Some(span));
        self
    }

    pub(crate) fn is_catchable(&self) -> bool {
        self.0.is_catchable
    }

    /// Makes it pass through `try`.
    pub(crate) fn uncatchable(mut self) -> Self {
        self.0.is_catchable = false;
        self
    }

    pub(crate) fn with_code(mut self, code: Code) -> Self {
        self.0.code = code.as_str().into();
        self
    }

    /// Puts `context` and a colon before the message.
    pub(crate) fn within(mut self, context: impl fmt::Display) -> Self {
        self.0.message = format!("{}: {}", without_passwords(&context.to_string()), self.0.message);
        self
    }

    pub(crate) fn followed_by(mut self, more: impl fmt::Display) -> Self {
        self.0.message = format!("{}{more}", self.0.message);
        self
    }

    pub(crate) fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(without_passwords(&help.into()).into_owned());
        self
    }

    /// Suggests the candidate that `written` is most likely a misspelling of.
    pub(crate) fn suggesting<S: AsRef<str>>(self, written: &str, candidates: impl IntoIterator<Item = S>) -> Self {
        match nearest(written, candidates) {
            Some(name) => self.with_help(format!("did you mean `{}`?", name.as_ref())),
            None => self,
        }
    }

    pub(crate) fn with_excerpt(mut self, excerpt: Excerpt) -> Self {
        self.0.excerpt.get_or_insert(excerpt);
        self
    }

    pub(crate) fn caused_by(self, cause: Cause) -> Self {
        self.with_payload(cause)
    }

    pub(crate) fn with_payload(mut self, payload: impl Any + Send + Sync) -> Self {
        self.0.payload = Some(Arc::new(payload));
        self
    }
}

fn nearest<S: AsRef<str>>(written: &str, candidates: impl IntoIterator<Item = S>) -> Option<S> {
    let written = written.to_lowercase();
    let tolerance = (written.chars().count() / 3).max(1);
    candidates
        .into_iter()
        .map(|name| (strsim::osa_distance(&written, &name.as_ref().to_lowercase()), name))
        .filter(|(distance, _)| *distance <= tolerance)
        .min_by(|(a, x), (b, y)| a.cmp(b).then_with(|| x.as_ref().cmp(y.as_ref())))
        .map(|(_, name)| name)
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((file, line, column)) = self.place() {
            write!(f, "{file}:{line}:{column}: ")?;
        }
        write!(f, "{}: {}", self.code(), self.message())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

type Cause = Box<dyn std::error::Error + Send + Sync>;

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.payload::<Cause>()?.as_ref())
    }
}

/// Adds a place to the error of a result.
pub(crate) trait At {
    fn at(self, span: Span) -> Self;
}

impl<T> At for Result<T> {
    #[inline]
    fn at(self, span: Span) -> Self {
        self.map_err(|error| error.at(span))
    }
}

/// Makes an [`Error`] from a code and a format string.
macro_rules! error {
    ($code:expr, $($message:tt)+) => {
        $crate::error::Error::new($code, format!($($message)+))
    };
}

/// Returns an [`Error`] made from a code and a format string.
macro_rules! bail {
    ($code:expr, $($message:tt)+) => {
        return Err($crate::error::Error::new($code, format!($($message)+)))
    };
}

pub(crate) use {bail, error};
