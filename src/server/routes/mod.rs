//! Which request goes where, and what all that make a job share.

mod description;
mod playground;
mod scripts;
mod sparql;

use std::sync::Arc;

use axum::Router;
use axum::body::Bytes;
use axum::extract::{FromRequest, Request};
use axum::http::{HeaderMap, Method, StatusCode, Uri, Version};
use axum::middleware::from_fn_with_state;
use axum::response::Response;
use axum::routing::{get, post};
use encoding_rs::{Encoding, WINDOWS_1252};
use mime::Mime;
use percent_encoding::percent_decode;

use super::body::Room;
use super::job::{Job, Role, SCRIPT, Task, Upload};
use super::problem::{Outcome, Problem};
use super::response::respond;
use super::{Server, guard, media};

pub fn router(server: Arc<Server>) -> Router {
    Router::new()
        .route("/sparql", get(sparql::get).post(sparql::post))
        .route("/sparql/", get(sparql::get).post(sparql::post))
        .route("/run", post(|call| scripts::run(call, Task::Script)))
        .route("/transform/{name}", post(scripts::transform))
        .route("/playground/run", post(|call| scripts::run(call, Task::Report)))
        .route("/playground/check", post(|call| scripts::run(call, Task::Check)))
        .route("/playground/setup", get(playground::setup))
        .route_layer(from_fn_with_state(Arc::clone(&server), guard::check_token))
        .merge(playground::files())
        .fallback(not_found)
        .method_not_allowed_fallback(not_allowed)
        .layer(from_fn_with_state(Arc::clone(&server), guard::check_site))
        .with_state(server)
}

async fn not_found(uri: Uri) -> Box<Problem> {
    Problem::http(StatusCode::NOT_FOUND, format!("there is nothing at {}", uri.path()))
        .with_help("this server has /, /sparql, /run and /transform/NAME")
}

async fn not_allowed(method: Method, uri: Uri) -> Box<Problem> {
    Problem::http(StatusCode::METHOD_NOT_ALLOWED, format!("{} does not take {method}", uri.path()))
}

/// A request with its body read.
struct Call {
    server: Arc<Server>,
    headers: HeaderMap,
    version: Version,
    parameters: Vec<(String, String)>,
    body: Bytes,
    _room: Room,
}

impl FromRequest<Arc<Server>> for Call {
    type Rejection = Box<Problem>;

    async fn from_request(request: Request, server: &Arc<Server>) -> Outcome<Self> {
        let (head, body) = request.into_parts();
        let parameters = parameters(head.uri.query().unwrap_or_default().as_bytes())?;
        let (body, _room) = server.bodies.read(body).await?;
        Ok(Self { server: Arc::clone(server), headers: head.headers, version: head.version, parameters, body, _room })
    }
}

impl Call {
    /// The type of a body that is a script or a form, which must be one of `wanted`.
    fn content_type(&self, wanted: &[&str]) -> Outcome<Mime> {
        let unsupported = |message: String| Err(Problem::http(StatusCode::UNSUPPORTED_MEDIA_TYPE, message));
        let Some(found) = media::content_type(&self.headers).filter(|found| wanted.contains(&found.essence_str()))
        else {
            return unsupported(format!("the Content-Type must be {}", wanted.join(" or ")));
        };
        match found.get_param(mime::CHARSET) {
            Some(charset)
                if !["utf-8", "utf8", "us-ascii"].iter().any(|label| charset == *label) && !self.is_latin1() =>
            {
                unsupported(format!("the body must be in UTF-8 or ISO-8859-1, not {charset}"))
            }
            _ => Ok(found),
        }
    }

    fn is_latin1(&self) -> bool {
        let found = media::content_type(&self.headers);
        let charset = found.as_ref().and_then(|found| found.get_param(mime::CHARSET));
        charset.is_some_and(|charset| Encoding::for_label(charset.as_str().as_bytes()) == Some(WINDOWS_1252))
    }

    /// Takes a body that is a script.
    fn take_script(&mut self) -> Bytes {
        let body = std::mem::take(&mut self.body);
        if self.is_latin1() && str::from_utf8(&body).is_err() { from_latin1(&body).into() } else { body }
    }

    /// Adds the fields of a body that is a form to the parameters.
    fn take_form(&mut self) -> Outcome<()> {
        let body = std::mem::take(&mut self.body);
        // Many clients label their forms ISO-8859-1 by default, and encode them in UTF-8 all the same.
        let fields = match self.is_latin1() && percent_decode(&body).decode_utf8().is_err() {
            true => fields(&body, from_latin1)?,
            false => parameters(&body)?,
        };
        self.parameters.extend(fields);
        Ok(())
    }

    async fn answer(self, task: Task, uploads: Vec<Upload>) -> Outcome<Response> {
        let (accept, may_stream) = (media::accept_header(&self.headers), self.version >= Version::HTTP_11);
        respond(&self.server, Job { task, uploads, parameters: self.parameters, accept, may_stream }).await
    }
}

fn script(content: Bytes) -> Upload {
    Upload { role: Role::Script, name: SCRIPT.to_owned(), charset: None, content }
}

/// Reads a query string or a form.
fn parameters(encoded: &[u8]) -> Outcome<Vec<(String, String)>> {
    percent_decode(encoded).decode_utf8().map_err(|_| Problem::bad_request("a parameter is not in UTF-8"))?;
    fields(encoded, |bytes| String::from_utf8_lossy(bytes).into_owned())
}

fn from_latin1(bytes: &[u8]) -> String {
    WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned()
}

fn fields(encoded: &[u8], decode: fn(&[u8]) -> String) -> Outcome<Vec<(String, String)>> {
    // Each takes far more memory than its text does.
    const MOST_PARAMETERS: usize = 1000;
    let text = |part: Option<&[u8]>| {
        let spaced: Vec<u8> =
            part.unwrap_or_default().iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
        decode(&Vec::from_iter(percent_decode(&spaced)))
    };
    let pairs = encoded.split(|byte| *byte == b'&').filter(|pair| !pair.is_empty()).map(|pair| {
        let mut parts = pair.splitn(2, |byte| *byte == b'=');
        (text(parts.next()), text(parts.next()))
    });
    let parameters: Vec<_> = pairs.take(MOST_PARAMETERS + 1).collect();
    if parameters.len() > MOST_PARAMETERS {
        return Err(Problem::bad_request(format!("there are more than {MOST_PARAMETERS} parameters")));
    }
    Ok(parameters)
}
