//! HTTP for the resolver: redirects, time-outs and a bounded number of retries.

use std::io::{self, Read};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use ureq::http::{Response, StatusCode};
use ureq::tls::TlsConfig;
use ureq::{Agent, Body, ResponseExt};
use url::{Host, Url, form_urlencoded};

use super::resolver::Opened;

const ATTEMPTS: u32 = 3;
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// Servers and proxies refuse long URLs, so a longer query is posted.
const LONGEST_URL: usize = 2000;

/// How long to wait for a server.
#[derive(Clone, Copy, Debug)]
pub struct Timeouts {
    pub connect: Duration,
    /// The longest silence. A download that keeps coming may take any time.
    pub read: Duration,
    /// The pause before the first retry, which doubles for the next.
    pub retry: Duration,
}

impl Default for Timeouts {
    fn default() -> Self {
        Self { connect: Duration::from_secs(15), read: Duration::from_secs(60), retry: Duration::from_millis(250) }
    }
}

/// Made on first use, since most runs never reach the network. Failures are described in words.
#[derive(Clone, Default)]
pub(super) struct Client {
    timeouts: Timeouts,
    remote: Arc<OnceLock<Agent>>,
    loopback: Arc<OnceLock<Agent>>,
}

impl Client {
    pub fn new(timeouts: Timeouts) -> Self {
        Self { timeouts, ..Self::default() }
    }

    pub fn get(&self, url: &Url, accept: &str) -> Result<Opened, String> {
        self.with_retries(|| self.agent(url).get(url.as_str()).header("Accept", accept).call())
    }

    /// The query operation of the SPARQL protocol.
    pub fn query(&self, endpoint: &Url, query: &str, accept: &str) -> Result<Opened, String> {
        let mut url = endpoint.clone();
        url.set_query(None);
        for (name, value) in endpoint.query_pairs().filter(|(name, _)| name != "query") {
            url.query_pairs_mut().append_pair(&name, &value);
        }
        let form = form_urlencoded::Serializer::new(String::new()).append_pair("query", query).finish();
        if url.as_str().len() + form.len() < LONGEST_URL {
            url.query_pairs_mut().append_pair("query", query);
            return self.get(&url, accept);
        }
        self.with_retries(|| {
            let request = self.agent(&url).post(url.as_str()).header("Accept", accept);
            request.content_type("application/x-www-form-urlencoded").send(&form)
        })
    }

    fn agent(&self, url: &Url) -> &Agent {
        let config = || {
            // Rustls deprecates ring for having no post-quantum key exchange, which no server demands. The provider
            // that has one would add a large C library to every build.
            #[allow(deprecated)]
            let ring = Arc::new(rustls::crypto::ring::default_provider());
            Agent::config_builder()
                .tls_config(TlsConfig::builder().unversioned_rustls_crypto_provider(ring).build())
                .user_agent(concat!("xsparql/", env!("CARGO_PKG_VERSION")))
                .http_status_as_error(false)
                .timeout_resolve(Some(self.timeouts.connect))
                .timeout_connect(Some(self.timeouts.connect))
                .timeout_per_read(Some(self.timeouts.read))
                .timeout_per_write(Some(self.timeouts.read))
        };
        // A proxy from the environment would take loopback to mean its own host.
        match is_loopback(url) {
            true => self.loopback.get_or_init(|| config().proxy(None).build().new_agent()),
            false => self.remote.get_or_init(|| config().build().new_agent()),
        }
    }

    fn with_retries(&self, send: impl Fn() -> Result<Response<Body>, ureq::Error>) -> Result<Opened, String> {
        let mut pause = self.timeouts.retry;
        let mut outcome = send();
        for _ in 1..ATTEMPTS {
            match &outcome {
                Ok(response) if is_busy(response.status()) => pause = retry_after(response).unwrap_or(pause),
                // A server that has stalled once is not waited for again.
                Err(ureq::Error::Io(cause)) if cause.kind() != io::ErrorKind::TimedOut => {}
                Err(ureq::Error::ConnectionFailed) => {}
                _ => break,
            }
            std::thread::sleep(pause.min(LONGEST_PAUSE));
            pause = pause.saturating_mul(2);
            outcome = send();
        }
        match outcome {
            Ok(response) if response.status().is_success() => Ok(opened(response)),
            Ok(response) => Err(refusal(response)),
            Err(ureq::Error::Io(cause)) if cause.kind() != io::ErrorKind::TimedOut => Err(cause.to_string()),
            Err(ureq::Error::Io(_) | ureq::Error::Timeout(_)) => Err("the server did not answer in time".into()),
            Err(cause) => Err(cause.to_string()),
        }
    }
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost",
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

fn is_busy(status: StatusCode) -> bool {
    matches!(status.as_u16(), 408 | 429 | 502..=504)
}

fn retry_after(response: &Response<Body>) -> Option<Duration> {
    response.headers().get("Retry-After")?.to_str().ok()?.parse().ok().map(Duration::from_secs)
}

fn opened(response: Response<Body>) -> Opened {
    let uri = response.get_uri().to_string();
    let body = response.into_body();
    Opened {
        media_type: body.mime_type().map(|name| name.trim().to_ascii_lowercase()),
        charset: body.charset().map(|name| name.trim_matches('"').to_owned()),
        size: body.content_length(),
        reader: Box::new(body.into_reader()),
        uri,
    }
}

/// The status, and the start of the server's explanation unless that is a web page.
fn refusal(response: Response<Body>) -> String {
    let status = response.status();
    let body = response.into_body();
    let mut start = Vec::new();
    if body.mime_type() == Some("text/html") || body.into_reader().take(300).read_to_end(&mut start).is_err() {
        start.clear();
    }
    match String::from_utf8_lossy(&start).replace(char::is_control, " ").trim() {
        "" => format!("the server answered {status}"),
        explanation => format!("the server answered {status}: {explanation}"),
    }
}

/// A server on loopback, for tests.
#[cfg(test)]
pub mod test_server {
    use std::io::Cursor;
    use std::sync::Arc;

    use tiny_http::{Header, Request, Response, Server};

    pub type Reply = Response<Cursor<Vec<u8>>>;

    /// Stops when dropped.
    pub struct TestServer {
        server: Arc<Server>,
        /// Ends in a slash.
        pub url: String,
    }

    impl TestServer {
        /// `answer` also gets the server's own URL. Each request has a thread, so it may call the server in turn.
        pub fn start(answer: impl Fn(&mut Request, &str) -> Reply + Send + Sync + 'static) -> Self {
            let server = Arc::new(Server::http("127.0.0.1:0").unwrap());
            let url = format!("http://{}/", server.server_addr());
            let (listener, own_url) = (Arc::clone(&server), url.clone());
            std::thread::spawn(move || {
                std::thread::scope(|scope| {
                    for mut request in listener.incoming_requests() {
                        let (answer, own_url) = (&answer, &own_url);
                        scope.spawn(move || {
                            let reply = answer(&mut request, own_url);
                            // A client that timed out has gone.
                            request.respond(reply).ok();
                        });
                    }
                });
            });
            Self { server, url }
        }
    }

    impl Drop for TestServer {
        fn drop(&mut self) {
            self.server.unblock();
        }
    }

    pub fn reply(status: u16, header: (&str, &str), body: impl Into<Vec<u8>>) -> Reply {
        Response::from_data(body).with_status_code(status).with_header(Header::from_bytes(header.0, header.1).unwrap())
    }

    /// The `query` parameter, from the URL or from a posted form.
    pub fn sparql_query(request: &mut Request) -> String {
        let mut form = request.url().split_once('?').map_or("", |(_, form)| form).to_owned() + "&";
        request.as_reader().read_to_string(&mut form).unwrap();
        url::form_urlencoded::parse(form.as_bytes()).find(|(name, _)| name == "query").unwrap().1.into_owned()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering};

    use super::test_server::{TestServer, reply, sparql_query};
    use super::*;
    use crate::error::Result;
    use crate::sources::resolver::Resolver;

    const TEXT: (&str, &str) = ("Content-Type", "text/plain");

    fn get(url: &str, read: Duration) -> Result<Opened> {
        let timeouts = Timeouts { read, retry: Duration::from_millis(1), ..Timeouts::default() };
        let resolver = Resolver::new(Vec::new(), Vec::new(), timeouts);
        resolver.open(&resolver.locate(url, None)?, "text/turtle")
    }

    #[test]
    fn redirects_keep_the_accept_header() {
        let server = TestServer::start(|request, _| match request.url() {
            "/old" => reply(303, ("Location", "/new"), ""),
            _ => {
                let accept = request.headers().iter().find(|header| header.field.equiv("Accept")).unwrap();
                reply(200, ("Content-Type", "Text/Turtle; charset=utf-8"), accept.value.as_str())
            }
        });
        let opened = get(&format!("{}old", server.url), LONGEST_PAUSE).unwrap();
        assert_eq!(opened.uri, format!("{}new", server.url));
        assert_eq!((opened.media_type.as_deref(), opened.charset.as_deref()), (Some("text/turtle"), Some("utf-8")));
        assert_eq!(io::read_to_string(opened.reader).unwrap(), "text/turtle");
    }

    #[test]
    fn only_a_busy_server_is_asked_again() {
        for (status, failures, expected_requests, succeeds) in
            [(503, 2, 3, true), (503, 9, 3, false), (404, 9, 1, false)]
        {
            let requests = Arc::new(AtomicU32::new(0));
            let counter = Arc::clone(&requests);
            let server = TestServer::start(move |_, _| {
                reply(if counter.fetch_add(1, Ordering::SeqCst) < failures { status } else { 200 }, TEXT, "why")
            });
            match get(&server.url, LONGEST_PAUSE) {
                Ok(_) => assert!(succeeds),
                Err(error) => assert!(!succeeds && error.message().ends_with(": why"), "{error}"),
            }
            assert_eq!(requests.load(Ordering::SeqCst), expected_requests);
        }
    }

    #[test]
    fn a_silent_server_times_out() {
        let server = TestServer::start(|_, _| {
            std::thread::sleep(Duration::from_secs(3));
            reply(200, TEXT, "late")
        });
        let error = get(&server.url, Duration::from_millis(20)).err().unwrap();
        assert!(error.message().contains("did not answer in time"), "{error}");
    }

    #[test]
    fn a_long_query_is_posted() {
        let server = TestServer::start(|request, _| {
            let query = sparql_query(request);
            reply(200, TEXT, format!("{} {query}", request.method()))
        });
        let resolver = Resolver::default();
        let endpoint = resolver.locate(&format!("{}sparql?query=", server.url), None).unwrap();
        for (query, method) in [("ASK { } # & é".to_owned(), "GET"), ("x".repeat(LONGEST_URL), "POST")] {
            let answer = resolver.query(&endpoint, &query, "*/*").unwrap();
            assert_eq!(io::read_to_string(answer.reader).unwrap(), format!("{method} {query}"));
        }
    }
}
