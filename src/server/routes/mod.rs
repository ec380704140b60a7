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
            Some(charset) if !["utf-8", "utf8", "us-ascii"].iter().any(|label| charset == *label) => {
                unsupported(format!("the body must be in UTF-8, not {charset}"))
            }
            _ => Ok(found),
        }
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
    // Each takes far more memory than its text does.
    const MOST_PARAMETERS: usize = 1000;
    percent_decode(encoded).decode_utf8().map_err(|_| Problem::bad_request("a parameter is not in UTF-8"))?;
    let parameters: Vec<_> = url::form_urlencoded::parse(encoded).into_owned().take(MOST_PARAMETERS + 1).collect();
    if parameters.len() > MOST_PARAMETERS {
        return Err(Problem::bad_request(format!("there are more than {MOST_PARAMETERS} parameters")));
    }
    Ok(parameters)
}
