//! A socket that carries the messages of PostgreSQL's protocol.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use bytes::BytesMut;
use fallible_iterator::FallibleIterator;
use postgres_protocol::message::backend::{DataRowBody, ErrorResponseBody, Message};
use postgres_protocol::message::frontend;
use rustls::{ClientConnection, StreamOwned};

use crate::sources::database::connection::DriverError;
use crate::sources::tls;

const READ_SIZE: usize = 64 * 1024;

pub trait Socket: Read + Write + Send {
    fn set_timeout(&self, timeout: Option<Duration>) -> io::Result<()>;
}

impl Socket for TcpStream {
    fn set_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.set_read_timeout(timeout)
    }
}

impl Socket for StreamOwned<ClientConnection, TcpStream> {
    fn set_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.sock.set_read_timeout(timeout)
    }
}

#[cfg(unix)]
impl Socket for std::os::unix::net::UnixStream {
    fn set_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.set_read_timeout(timeout)
    }
}

pub struct Wire {
    socket: Box<dyn Socket>,
    output: BytesMut,
    input: BytesMut,
    read_buffer: Box<[u8]>,
    /// Whether the server has more to say about the last request.
    is_busy: bool,
    /// Whether the last request left the transaction failed.
    has_failed: bool,
    /// Whether the database's encoding has every character.
    pub has_unicode: bool,
}

impl Wire {
    pub fn new(socket: Box<dyn Socket>) -> Self {
        Self {
            socket,
            output: BytesMut::new(),
            input: BytesMut::new(),
            read_buffer: vec![0; READ_SIZE].into(),
            is_busy: false,
            has_failed: false,
            has_unicode: true,
        }
    }

    pub fn set_timeout(&self, timeout: Option<Duration>) -> Result<(), DriverError> {
        Ok(self.socket.set_timeout(timeout)?)
    }

    pub fn is_busy(&self) -> bool {
        self.is_busy
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// Sends the messages that `write` makes. If a text cannot be put into a message, nothing is sent.
    pub fn send(&mut self, write: impl FnOnce(&mut BytesMut) -> io::Result<()>) -> Result<(), DriverError> {
        self.output.clear();
        write(&mut self.output).map_err(|cause| DriverError::Refused(cause.to_string()))?;
        self.is_busy = true;
        self.socket.write_all(&self.output)?;
        Ok(self.socket.flush()?)
    }

    /// The next message about the request. After an error, the rest of the answer has been read.
    #[inline]
    pub fn receive(&mut self) -> Result<Message, DriverError> {
        match self.next_message()? {
            Message::ErrorResponse(body) => {
                let error = error_of(&body);
                // A server that has refused a login closes the connection, and its reason is the one to report.
                let _ = self.drain();
                Err(error)
            }
            message => Ok(message),
        }
    }

    /// Passes over what is left of an answer, and over any error in it, which nobody is waiting for.
    pub fn drain(&mut self) -> Result<(), DriverError> {
        while self.is_busy {
            self.next_message()?;
        }
        Ok(())
    }

    #[inline]
    fn next_message(&mut self) -> Result<Message, DriverError> {
        loop {
            match Message::parse(&mut self.input)? {
                None => self.read_more()?,
                Some(Message::NoticeResponse(_) | Message::NotificationResponse(_)) => {}
                Some(Message::ParameterStatus(status)) => {
                    if status.name()? == "server_encoding" {
                        self.has_unicode = matches!(status.value()?, "UTF8" | "SQL_ASCII");
                    }
                }
                Some(Message::ReadyForQuery(state)) => {
                    self.is_busy = false;
                    self.has_failed = state.status() == b'E';
                    return Ok(Message::ReadyForQuery(state));
                }
                Some(message) => return Ok(message),
            }
        }
    }

    fn read_more(&mut self) -> io::Result<()> {
        match self.socket.read(&mut self.read_buffer) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(length) => self.input.extend_from_slice(&self.read_buffer[..length]),
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause),
        }
        Ok(())
    }

    /// Runs commands of our own, and gives their rows as text, with NULL as the empty string.
    pub fn simple_query(&mut self, commands: &str) -> Result<Vec<Vec<String>>, DriverError> {
        self.send(|output| frontend::query(commands, output))?;
        let mut rows = Vec::new();
        loop {
            match self.receive()? {
                Message::DataRow(row) => {
                    let text =
                        |value: Option<&[u8]>| Ok(String::from_utf8_lossy(value.unwrap_or_default()).into_owned());
                    rows.push(values(&row).map(text).collect()?);
                }
                Message::ReadyForQuery(_) => return Ok(rows),
                _ => {}
            }
        }
    }
}

/// The bytes of each column of a row, or nothing for NULL.
#[inline]
pub fn values(row: &DataRowBody) -> impl FallibleIterator<Item = Option<&[u8]>, Error = io::Error> {
    row.ranges().map(|range| Ok(range.and_then(|range| row.buffer().get(range))))
}

fn error_of(body: &ErrorResponseBody) -> DriverError {
    let field = |tag| {
        let found = body.fields().find(|field| Ok(field.type_() == tag)).ok().flatten();
        found.map(|field| String::from_utf8_lossy(field.value_bytes()).into_owned()).unwrap_or_default()
    };
    let (state, message) = (field(b'C'), field(b'M'));
    match (state.get(..2).unwrap_or_default(), state.as_str()) {
        (_, "55P03") => DriverError::Blocked,
        ("08", _) | (_, "57P01" | "57P02" | "57P03" | "57P04" | "57P05" | "25P03" | "25P04") => {
            DriverError::Lost(message)
        }
        // A want of privilege is in the class of syntax errors.
        (_, "42501") => DriverError::Refused(message),
        // Extensions report a value that they cannot read as an error of syntax, or as an internal error.
        ("22" | "42" | "0A" | "3F", _) | (_, "XX000") => DriverError::Mismatch(message),
        _ => DriverError::Refused(message),
    }
}

impl From<io::Error> for DriverError {
    fn from(cause: io::Error) -> Self {
        Self::Lost(match cause.kind() {
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => "the server did not answer in time".to_owned(),
            _ => tls::explained(&cause),
        })
    }
}
