//! HTTP for the resolver: redirects, time-outs and a bounded number of retries.

mod headers;
mod proxy;
mod retry;
#[cfg(test)]
pub mod test_server;
#[cfg(test)]
mod tests;
mod transport;

use std::io::{self, Read};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rustc_hash::FxHashMap;
use ureq::http::{Request, Response, StatusCode, header};
use ureq::{Agent, Body, Proxy};
use url::{Url, form_urlencoded};

pub use self::headers::Header;
use super::resolver::Opened;
use super::tls;
use crate::run::RunState;

const MOST_REDIRECTS: usize = 10;
/// Servers and proxies refuse long URLs, so a longer query is posted.
const LONGEST_URL: usize = 2000;

#[derive(Clone, Default)]
pub struct HttpSettings {
    pub timeouts: Timeouts,
    pub headers: Vec<Header>,
}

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

/// What the head of an endpoint's answer says about its completeness.
#[derive(Default)]
pub struct Completeness {
    /// The most solutions that the endpoint gives.
    pub row_limit: Option<usize>,
    /// Why the endpoint stopped before it had found them all.
    pub interruption: Option<String>,
}

/// Failures are described in words.
#[derive(Clone, Default)]
pub(super) struct Client {
    settings: HttpSettings,
    /// For each proxy, and for none. They are made on first use, since most runs never reach the network.
    agents: Arc<Mutex<FxHashMap<Option<Proxy>, Agent>>>,
}

#[derive(Clone, Copy)]
struct Exchange<'a> {
    accept: &'a str,
    /// What is posted, if anything.
    form: Option<&'a str>,
    run: &'a RunState,
}

impl Client {
    pub fn new(settings: HttpSettings) -> Self {
        Self { settings, ..Self::default() }
    }

    pub fn get(&self, url: &Url, accept: &str, run: &RunState) -> Result<Opened, String> {
        match self.follow(url.clone(), Exchange { accept, form: None, run })? {
            (_, response) if response.status() == StatusCode::PARTIAL_CONTENT => {
                Err("the server sent only a part of it".to_owned())
            }
            (_, response)
                if response.status() == StatusCode::ACCEPTED && response.body().content_length() == Some(0) =>
            {
                Err("the server has accepted the request, but has no content yet".to_owned())
            }
            (url, response) => Ok(opened(&url, response)),
        }
    }

    /// The query operation of the SPARQL protocol.
    pub fn query(
        &self,
        endpoint: &Url,
        query: &str,
        accept: &str,
        run: &RunState,
    ) -> Result<(Opened, Completeness), String> {
        let mut url = endpoint.clone();
        url.set_query(None);
        for (name, value) in endpoint.query_pairs().filter(|(name, _)| name != "query") {
            url.query_pairs_mut().append_pair(&name, &value);
        }
        let form = form_urlencoded::Serializer::new(String::new()).append_pair("query", query).finish();
        let is_short = url.as_str().len() + form.len() < LONGEST_URL;
        if is_short {
            url.query_pairs_mut().append_pair("query", query);
        }
        let (url, response) = self.follow(url, Exchange { accept, form: (!is_short).then_some(&form), run })?;
        let completeness = Completeness::of(&response);
        Ok((opened(&url, response), completeness))
    }

    /// Gives a successful response and its URL. Unlike a browser, it posts a form again to where it is sent on.
    fn follow(&self, mut url: Url, mut exchange: Exchange<'_>) -> Result<(Url, Response<Body>), String> {
        let mut may_be_result = false;
        for _ in 0..=MOST_REDIRECTS {
            let mut response = self.with_retries(&url, exchange)?;
            // After 303, the new URL may be the endpoint or the result of the query.
            if may_be_result
                && (response.status().is_client_error() || response.status() == StatusCode::NOT_IMPLEMENTED)
            {
                exchange.form = None;
                response = self.with_retries(&url, exchange)?;
            }
            let status = response.status();
            match header_text(&response, header::LOCATION.as_str()) {
                _ if status.is_success() => return Ok((url, response)),
                Some(location) if status.is_redirection() => url = redirected(&url, &location)?,
                _ => return Err(headers::without_secrets(&url, &self.settings.headers, refusal(response))),
            }
            exchange.form = exchange.form.filter(|_| url.query_pairs().all(|(name, _)| name != "query"));
            may_be_result = status == StatusCode::SEE_OTHER && exchange.form.is_some();
        }
        Err("the server redirected too often".to_owned())
    }

    fn with_retries(&self, url: &Url, Exchange { accept, form, run }: Exchange<'_>) -> Result<Response<Body>, String> {
        let agent = self.agent(url, run);
        let mut head = headers::for_request(url, accept, &self.settings.headers)?;
        if form.is_some() {
            head.insert(header::CONTENT_TYPE, header::HeaderValue::from_static("application/x-www-form-urlencoded"));
        }
        let send = || {
            let mut request = Request::builder().uri(headers::without_credentials(url).as_str());
            request.headers_mut().into_iter().for_each(|headers| headers.clone_from(&head));
            match form {
                Some(form) => agent.run(request.method("POST").body(form)?),
                None => agent.run(request.body(())?),
            }
        };
        retry::persist(send, self.settings.timeouts, run)?.map_err(|error| match error {
            ureq::Error::Io(cause) if cause.kind() != io::ErrorKind::TimedOut => tls::explained(&cause),
            ureq::Error::Io(_) | ureq::Error::Timeout(_) => {
                "the server did not answer in time; a longer --timeout lets it take longer".into()
            }
            other => other.to_string(),
        })
    }

    fn agent(&self, url: &Url, run: &RunState) -> Agent {
        let proxy = proxy::for_url(url, |name| std::env::var(name).ok()).unwrap_or_else(|warning| {
            run.warnings.add(warning);
            None
        });
        let mut agents = self.agents.lock().unwrap_or_else(PoisonError::into_inner);
        let agent =
            agents.entry(proxy).or_insert_with_key(|proxy| transport::agent(proxy.clone(), self.settings.timeouts));
        agent.clone()
    }
}

impl Completeness {
    fn of(response: &Response<Body>) -> Self {
        let header = |name| header_text(response, name);
        // The state 00000 is success.
        let interruption = match header("X-SQL-State").filter(|state| state != "00000") {
            Some(state) => {
                Some(format!("it reports the state {state} {}", header("X-SQL-Message").unwrap_or_default()))
            }
            None => (response.status() == StatusCode::PARTIAL_CONTENT).then(|| "its status is 206".to_owned()),
        };
        Self {
            row_limit: header("X-SPARQL-MaxRows").map(|rows| rows.parse().unwrap_or(0)),
            interruption: interruption.map(|cause| cause.trim_end().to_owned()),
        }
    }
}

fn header_text(response: &Response<Body>, name: &str) -> Option<String> {
    Some(String::from_utf8_lossy(response.headers().get(name)?.as_bytes()).trim().to_owned())
}

/// Credentials stay with the server that they were given for.
fn redirected(from: &Url, location: &str) -> Result<Url, String> {
    let to = from.join(location).ok().filter(|to| matches!(to.scheme(), "http" | "https"));
    let mut to = to.ok_or_else(|| format!("the server redirected to `{location}`, which is no HTTP URL"))?;
    if to.origin() == from.origin() && to.username().is_empty() && to.password().is_none() {
        let _ = (to.set_username(from.username()), to.set_password(from.password()));
    }
    to.set_fragment(None);
    Ok(to)
}

fn opened(url: &Url, response: Response<Body>) -> Opened {
    let body = response.into_body();
    Opened {
        media_type: body.mime_type().map(|name| name.trim().to_ascii_lowercase()),
        charset: body.charset().map(|name| name.trim_matches('"').to_owned()),
        size: body.content_length(),
        reader: Box::new(body.into_reader()),
        uri: headers::without_credentials(url).into(),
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
