//! Connections for ureq, with [our own TLS](crate::sources::tls), which trusts what the system does.

use std::fmt;
use std::io::{self, Read, Write};
use std::sync::{Arc, OnceLock};

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, StreamOwned};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectProxyConnector, ConnectionDetails, Connector, LazyBuffers, NextTimeout, TcpConnector, Transport,
    TransportAdapter,
};
use ureq::{Agent, Error, Proxy};

use super::Timeouts;
use crate::sources::tls::{self, Roots, Verification};

/// An agent that leaves redirects and failing statuses to its caller.
pub fn agent(proxy: Option<Proxy>, timeouts: Timeouts) -> Agent {
    let config = Agent::config_builder()
        .user_agent(concat!("xsparql/", env!("CARGO_PKG_VERSION")))
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(proxy)
        .timeout_resolve(Some(timeouts.connect))
        .timeout_connect(Some(timeouts.connect))
        .timeout_per_read(Some(timeouts.read))
        .timeout_per_write(Some(timeouts.read));
    let connector =
        ().chain(ConnectProxyConnector::default()).chain(TcpConnector::default()).chain(Securing::default());
    Agent::with_parts(config.build(), connector, DefaultResolver::default())
}

/// The last link of the chain. The certificates are read when the first connection needs them.
#[derive(Debug, Default)]
struct Securing(OnceLock<Result<Arc<ClientConfig>, String>>);

impl Securing {
    fn config(&self) -> io::Result<Arc<ClientConfig>> {
        let read = || {
            let verification = Verification::ChainAndName(Roots::of_system().with_public_roots());
            tls::Client { verification, identity: None, needs_version_1_3: false }.into_config()
        };
        self.0.get_or_init(read).clone().map_err(io::Error::other)
    }
}

impl<Plain: Transport> Connector<Plain> for Securing {
    type Out = Box<dyn Transport>;

    fn connect(&self, details: &ConnectionDetails, plain: Option<Plain>) -> Result<Option<Self::Out>, Error> {
        let plain = match plain {
            Some(plain) if details.needs_tls() && !plain.is_tls() => plain.boxed(),
            other => return Ok(other.map(Transport::boxed)),
        };
        let host = details.uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        let session = ClientConnection::new(self.config()?, name).map_err(io::Error::other)?;
        let mut stream = StreamOwned::new(session, TransportAdapter::new(plain, Arc::clone(&details.current_time)));
        stream.sock.set_timeout(details.timeout);
        stream.conn.complete_io(&mut stream.sock)?;
        let buffers = LazyBuffers::new(details.config.input_buffer_size(), details.config.output_buffer_size());
        Ok(Some(Box::new(Secured { stream, buffers })))
    }
}

struct Secured {
    stream: StreamOwned<ClientConnection, TransportAdapter>,
    buffers: LazyBuffers,
}

impl fmt::Debug for Secured {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secured").finish_non_exhaustive()
    }
}

impl Transport for Secured {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        self.stream.sock.set_timeout(timeout);
        Ok(self.stream.write_all(&self.buffers.output()[..amount])?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.stream.sock.set_timeout(timeout);
        let received = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(received);
        Ok(received != 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}
