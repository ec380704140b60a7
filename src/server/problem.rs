//! What a client is told when its request fails.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Excerpt};

/// A script chooses its own messages, and could make them any size.
const LONGEST_TEXT: usize = 4000;

pub type Outcome<T> = Result<T, Box<Problem>>;

#[derive(Debug, Serialize, Deserialize)]
pub struct Problem {
    pub status: u16,
    pub code: String,
    pub message: String,
    pub help: Option<String>,
    pub place: Option<TextRange>,
}

/// Lines and columns count from 1, and the end is just after the last character.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TextRange {
    file: String,
    line: usize,
    column: usize,
    end_line: usize,
    end_column: usize,
}

impl From<&Excerpt> for TextRange {
    fn from(excerpt: &Excerpt) -> Self {
        let (line, column) = excerpt.position();
        let (end_line, end_column) =
            Excerpt { range: excerpt.range.end..excerpt.range.end, ..excerpt.clone() }.position();
        Self { file: excerpt.file.clone(), line, column, end_line, end_column }
    }
}

impl Problem {
    /// A fault in the request as HTTP. Its code holds the status.
    pub fn http(status: StatusCode, message: impl AsRef<str>) -> Box<Self> {
        let (status, message) = (status.as_u16(), shortened(message.as_ref()));
        Box::new(Self { status, code: format!("XSPH{status:04}"), message, help: None, place: None })
    }

    pub fn bad_request(message: impl AsRef<str>) -> Box<Self> {
        Self::http(StatusCode::BAD_REQUEST, message)
    }

    pub fn of(status: StatusCode, error: &Error) -> Box<Self> {
        Box::new(Self {
            status: status.as_u16(),
            code: shortened(error.code()),
            message: shortened(error.message()),
            help: error.help().map(shortened),
            place: error.excerpt().map(TextRange::from),
        })
    }

    pub fn with_help(mut self: Box<Self>, help: impl Into<String>) -> Box<Self> {
        self.help = Some(help.into());
        self
    }
}

impl IntoResponse for Box<Problem> {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = (status, Json(self)).into_response();
        let advice = match status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "1")),
            _ => None,
        };
        response.headers_mut().extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }
}

pub fn shortened(text: &str) -> String {
    match text.char_indices().nth(LONGEST_TEXT) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
