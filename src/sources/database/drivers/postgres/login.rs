//! Reaching a server: the socket, TLS, and the exchange that proves the password.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use fallible_iterator::FallibleIterator;
use postgres_protocol::authentication::md5_hash;
use postgres_protocol::authentication::sasl::{ChannelBinding, SCRAM_SHA_256, SCRAM_SHA_256_PLUS, ScramSha256};
use postgres_protocol::message::backend::{AuthenticationSaslBody, Message};
use postgres_protocol::message::frontend;
use rustls::pki_types::ServerName;
use rustls::{ClientConnection, StreamOwned};
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::files;
use super::options::{Host, Options, SslMode};
use super::wire::Wire;
use crate::sources::database::connection::DriverError;

fn refused(cause: &str) -> DriverError {
    DriverError::Refused(cause.to_owned())
}

/// Gives a connection that is ready for queries. It goes on to wait at most `timeout` for each answer.
pub fn connect(options: &Options, host: &Host, timeout: Duration) -> Result<Wire, DriverError> {
    let log_in = |wire, certificate| Login { wire, options, host, certificate }.finish();
    #[cfg(unix)]
    if host.name.starts_with('/') && host.address.is_none() {
        let path = std::path::Path::new(&host.name).join(format!(".s.PGSQL.{}", host.port));
        let wire = Wire::new(Box::new(std::os::unix::net::UnixStream::connect(path)?));
        wire.set_timeout(Some(timeout))?;
        return log_in(wire, None);
    }
    let in_clear = |socket| log_in(Wire::new(Box::new(socket)), None);
    let encrypted = |socket| start_tls(options, host, socket).and_then(|(wire, certificate)| log_in(wire, certificate));

    // A server may admit an account in only one of the two ways, so the lenient modes try both.
    let mode = options.security.mode;
    let mut socket = open_socket(host, timeout)?;
    match mode {
        SslMode::Disable => in_clear(socket),
        SslMode::Allow => in_clear(socket).or_else(|first| {
            let mut socket = open_socket(host, timeout)?;
            if offers_tls(&mut socket)? { encrypted(socket) } else { Err(first) }
        }),
        SslMode::Prefer if offers_tls(&mut socket)? => encrypted(socket).or_else(|first| match &first {
            DriverError::Refused(cause) if cause.contains("pg_hba.conf") => {
                in_clear(open_socket(host, timeout)?).map_err(|_| first)
            }
            _ => Err(first),
        }),
        SslMode::Prefer => in_clear(socket),
        _ if offers_tls(&mut socket)? => encrypted(socket),
        _ => Err(refused("TLS is required, and the server does not offer it")),
    }
}

fn open_socket(host: &Host, timeout: Duration) -> io::Result<TcpStream> {
    let mut outcome = Err(io::Error::other("the host has no address"));
    for address in (host.address.as_deref().unwrap_or(&host.name), host.port).to_socket_addrs()? {
        outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, timeout));
    }
    let socket = outcome?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(timeout))?;
    Ok(socket)
}

/// Reads exactly one byte, so that nothing sent in clear can pass for a part of the encrypted stream.
fn offers_tls(socket: &mut TcpStream) -> Result<bool, DriverError> {
    let (mut request, mut answer) = (BytesMut::new(), [0]);
    frontend::ssl_request(&mut request);
    socket.write_all(&request)?;
    socket.read_exact(&mut answer)?;
    match &answer {
        b"S" => Ok(true),
        b"N" => Ok(false),
        _ => Err(refused("what answers there is not a PostgreSQL server that takes connections")),
    }
}

/// Also gives the server's certificate.
fn start_tls(options: &Options, host: &Host, mut socket: TcpStream) -> Result<(Wire, Option<Vec<u8>>), DriverError> {
    let name = ServerName::try_from(host.name.clone()).map_err(io::Error::other)?;
    let mut tls = ClientConnection::new(Arc::clone(&options.security.tls), name).map_err(io::Error::other)?;
    while tls.is_handshaking() {
        tls.complete_io(&mut socket)?;
    }
    let certificate = tls.peer_certificates().and_then(<[_]>::first).map(|certificate| certificate.to_vec());
    Ok((Wire::new(Box::new(StreamOwned::new(tls, socket))), certificate))
}

struct Login<'a> {
    wire: Wire,
    options: &'a Options,
    host: &'a Host,
    certificate: Option<Vec<u8>>,
}

impl Login<'_> {
    fn finish(mut self) -> Result<Wire, DriverError> {
        let Options { user, database, startup, .. } = self.options;
        let account = [("user", user.as_str()), ("database", database.as_str())];
        let settings = account.into_iter().chain(startup.iter().map(|(name, value)| (*name, value.as_str())));
        self.wire.send(|output| frontend::startup_message(settings, output))?;
        match self.wire.receive()? {
            Message::AuthenticationOk => self.check_method("none")?,
            Message::AuthenticationCleartextPassword => {
                let password = self.password_for("password")?;
                self.wire.send(|output| frontend::password_message(password.as_bytes(), output))?;
            }
            Message::AuthenticationMd5Password(challenge) => {
                let hash = md5_hash(user.as_bytes(), self.password_for("md5")?.as_bytes(), challenge.salt());
                self.wire.send(|output| frontend::password_message(hash.as_bytes(), output))?;
            }
            Message::AuthenticationSasl(offer) => self.scram(&offer)?,
            _ => return Err(refused("it asks for a kind of authentication other than a password or a certificate")),
        }
        while !matches!(self.wire.receive()?, Message::ReadyForQuery(_)) {}
        Ok(self.wire)
    }

    /// Fails, before any password is sent, if the server asks for a method that the user has ruled out.
    fn check_method(&self, method: &str) -> Result<(), DriverError> {
        let security = &self.options.security;
        if security.requires_channel_binding && method != "scram-sha-256" {
            return Err(refused("channel binding is required, and the server does not ask for SCRAM"));
        }
        let is_allowed = security.methods.as_deref().is_none_or(|list| {
            let is_listed = list.split(',').any(|listed| listed.trim().trim_start_matches('!') == method);
            is_listed != list.starts_with('!')
        });
        if is_allowed {
            Ok(())
        } else {
            Err(refused(&format!("require_auth rules out the server's method, `{method}`")))
        }
    }

    fn password_for(&self, method: &str) -> Result<String, DriverError> {
        self.check_method(method)?;
        files::password(self.options, self.host)
    }

    fn scram(&mut self, offer: &AuthenticationSaslBody) -> Result<(), DriverError> {
        let password = self.password_for("scram-sha-256")?;
        let (mechanism, binding) = match &self.certificate {
            _ if !self.options.security.requires_channel_binding => (SCRAM_SHA_256, ChannelBinding::unsupported()),
            Some(certificate) if offer.mechanisms().any(|name| Ok(name == SCRAM_SHA_256_PLUS))? => {
                (SCRAM_SHA_256_PLUS, ChannelBinding::tls_server_end_point(end_point_hash(certificate)))
            }
            _ => return Err(refused("channel binding is required, and the server does not offer it")),
        };
        let unexpected = || refused("the server broke off the exchange that proves the password");
        let mut scram = ScramSha256::new(password.as_bytes(), binding);
        self.wire.send(|output| frontend::sasl_initial_response(mechanism, scram.message(), output))?;
        let Message::AuthenticationSaslContinue(challenge) = self.wire.receive()? else { return Err(unexpected()) };
        scram.update(challenge.data())?;
        self.wire.send(|output| frontend::sasl_response(scram.message(), output))?;
        let Message::AuthenticationSaslFinal(proof) = self.wire.receive()? else { return Err(unexpected()) };
        Ok(scram.finish(proof.data())?)
    }
}

/// A certificate's hash as RFC 5929 has it: by the hash function of its signature, or else by SHA-256.
///
/// A wrong guess at the function only makes the login fail.
fn end_point_hash(certificate: &[u8]) -> Vec<u8> {
    const RSA: &[u8] = b"\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01";
    const ECDSA: &[u8] = b"\x06\x08\x2a\x86\x48\xce\x3d\x04\x03";
    // The identifier of the signature's algorithm is the last such identifier in the certificate.
    let last = |family: &'static [u8]| {
        memchr::memmem::rfind(certificate, family).map(|at| (at, family, certificate.get(at + family.len())))
    };
    match last(RSA).max(last(ECDSA)) {
        Some((_, RSA, Some(12)) | (_, ECDSA, Some(3))) => Sha384::digest(certificate).to_vec(),
        Some((_, RSA, Some(13)) | (_, ECDSA, Some(4))) => Sha512::digest(certificate).to_vec(),
        _ => Sha256::digest(certificate).to_vec(),
    }
}
