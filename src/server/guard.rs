//! Who may ask: the token, and the checks of Host and Origin that keep other sites' pages out.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use sha2::{Digest, Sha256};

use super::Server;
use super::problem::{Outcome, Problem};

/// A result may be HTML or SVG, and a browser that shows it must not run it.
const INERT: &str = "sandbox; default-src 'none'; frame-ancestors 'none'";

pub struct Guard {
    pub address: SocketAddr,
    pub token: Option<String>,
    /// The names that the server goes by, besides `localhost`.
    pub hosts: Vec<String>,
    /// The other sites whose pages may use it.
    pub origins: Vec<String>,
}

/// Stands before every route.
pub(super) async fn check_site(State(server): State<Arc<Server>>, request: Request, next: Next) -> Response {
    let guard = &server.guard;
    let origin = request.headers().get(header::ORIGIN).filter(|origin| guard.lists_origin(origin)).cloned();
    let mut response = match guard.check_site(request.headers()) {
        Err(problem) => problem.into_response(),
        Ok(()) if origin.is_some() && request.method() == Method::OPTIONS => {
            let allowed = [
                (header::ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"),
                (header::ACCESS_CONTROL_ALLOW_HEADERS, "accept, authorization, content-type"),
            ];
            (StatusCode::NO_CONTENT, allowed).into_response()
        }
        Ok(()) => next.run(request).await,
    };
    let headers = response.headers_mut();
    headers.extend(origin.map(|origin| (header::ACCESS_CONTROL_ALLOW_ORIGIN, origin)));
    headers.insert(header::VARY, HeaderValue::from_static("accept, origin"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static(INERT));
    response
}

/// Stands before every route but the playground's own files.
pub(super) async fn check_token(State(server): State<Arc<Server>>, request: Request, next: Next) -> Outcome<Response> {
    // Comparing digests takes the same time however much of the token is right.
    let is_right = |token: &String| given_token(request.headers()).map(Sha256::digest) == Some(Sha256::digest(token));
    if !server.guard.token.as_ref().is_none_or(is_right) {
        let problem = Problem::http(StatusCode::UNAUTHORIZED, "the token is missing or wrong");
        return Err(problem.with_help("send it as `Authorization: Bearer TOKEN`"));
    }
    Ok(next.run(request).await)
}

/// Many SPARQL clients know only Basic authentication, so the token may be its password.
fn given_token(headers: &HeaderMap) -> Option<String> {
    let (scheme, credentials) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(credentials.trim().to_owned()),
        "basic" => {
            let account = String::from_utf8(BASE64_STANDARD.decode(credentials.trim()).ok()?).ok()?;
            Some(account.split_once(':')?.1.to_owned())
        }
        _ => None,
    }
}

/// What the client calls the server.
pub(super) fn host(headers: &HeaderMap) -> Outcome<Authority> {
    let host = headers.get(header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let host = host.filter(|host| !host.as_str().contains('@'));
    host.ok_or_else(|| Problem::bad_request("the Host header is missing or malformed"))
}

impl Guard {
    fn check_site(&self, headers: &HeaderMap) -> Outcome<()> {
        let forbidden = |message: String, option: &str| {
            Err(Problem::http(StatusCode::FORBIDDEN, message).with_help(format!("start the server with {option}")))
        };
        let host = host(headers)?;
        if !self.goes_by(host.host()) {
            return forbidden(format!("this server does not go by the name `{}`", host.host()), "--allow-host NAME");
        }
        let text = |name: &str| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let is_foreign = match headers.get(header::ORIGIN) {
            Some(origin) => {
                let is_own = |scheme| origin.as_bytes().eq_ignore_ascii_case(format!("{scheme}://{host}").as_bytes());
                !(is_own("http") || is_own("https") || self.lists_origin(origin))
            }
            // An image or a script is fetched without an Origin. A link may be followed.
            None => {
                text("sec-fetch-site").is_some_and(|site| site.ends_with("-site"))
                    && text("sec-fetch-dest").is_none_or(|destination| destination != "document")
            }
        };
        if is_foreign {
            let origin = text("origin").unwrap_or("another site".into());
            return forbidden(format!("pages of {origin} may not use this server"), "--allow-origin ORIGIN");
        }
        Ok(())
    }

    /// Any other name may be a stranger's, made to resolve to this host.
    fn goes_by(&self, name: &str) -> bool {
        let address = name.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>();
        address.is_ok_and(|address| address.is_loopback() || !self.address.ip().is_loopback())
            || self.hosts.iter().map(String::as_str).chain(["localhost"]).any(|known| known.eq_ignore_ascii_case(name))
    }

    fn lists_origin(&self, origin: &HeaderValue) -> bool {
        self.origins.iter().any(|listed| listed == origin)
    }
}
