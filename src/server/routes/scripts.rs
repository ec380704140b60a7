//! Scripts that clients send, and those that the server publishes.

use axum::body::Body;
use axum::extract::multipart::MultipartError;
use axum::extract::rejection::PathRejection;
use axum::extract::{DefaultBodyLimit, FromRequest, Multipart, Path, Request};
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;

use super::{Call, script};
use crate::api::facade::hosting::is_known_charset;
use crate::server::job::{BODY, Role, SCRIPT, Task, Upload};
use crate::server::media;
use crate::server::problem::{Outcome, Problem};

const MULTIPART: &str = "multipart/form-data";
const MOST_PARTS: usize = 256;

pub async fn run(mut call: Call, task: Task) -> Outcome<Response> {
    let found = call.content_type(&["application/xsparql", "application/sparql-query", MULTIPART])?;
    let uploads = match found.essence_str() {
        MULTIPART => parts(&mut call).await?,
        _ => vec![script(call.take_script())],
    };
    call.answer(task, uploads).await
}

/// RDF is laid over the server's dataset, and anything else is the context item.
pub async fn transform(name: Result<Path<String>, PathRejection>, mut call: Call) -> Outcome<Response> {
    let Path(name) = name.map_err(|cause| Problem::bad_request(cause.body_text()))?;
    let known = &call.server.transformations;
    if !known.contains(&name) {
        let problem = Problem::http(StatusCode::NOT_FOUND, format!("no script is published as `{name}`"));
        return Err(problem.with_help(match known.is_empty() {
            true => "start the server with --script NAME=FILE".to_owned(),
            false => format!("these are: {}", known.join(", ")),
        }));
    }
    let is_rdf = media::content_type(&call.headers)
        .is_some_and(|found| media::QUADS.iter().any(|(name, _)| *name == found.essence_str()));
    let role = if is_rdf { Role::Data } else { Role::Input };
    let upload = Upload {
        role,
        name: BODY.to_owned(),
        charset: charset(&call.headers)?,
        content: std::mem::take(&mut call.body),
    };
    call.answer(Task::Transform(name), vec![upload]).await
}

fn charset(headers: &HeaderMap) -> Outcome<Option<String>> {
    match media::content_type(headers).and_then(|found| Some(found.get_param(mime::CHARSET)?.to_string())) {
        Some(label) if !is_known_charset(&label) => {
            Err(Problem::http(StatusCode::UNSUPPORTED_MEDIA_TYPE, format!("the charset `{label}` is not supported")))
        }
        label => Ok(label),
    }
}

/// A field's name gives its role, and then its file name is what the script calls it. Any other field is a file that
/// goes by the field's name.
async fn parts(call: &mut Call) -> Outcome<Vec<Upload>> {
    let mut request = Request::new(Body::from(std::mem::take(&mut call.body)));
    request.headers_mut().clone_from(&call.headers);
    DefaultBodyLimit::disable().apply(&mut request);
    let malformed = |cause: String| Problem::bad_request(format!("the multipart body is malformed: {cause}"));
    let broken = |cause: MultipartError| malformed(cause.body_text());
    let mut multipart = Multipart::from_request(request, &()).await.map_err(|cause| malformed(cause.body_text()))?;
    let mut uploads = Vec::<Upload>::new();
    while let Some(field) = multipart.next_field().await.map_err(broken)? {
        let field_name = field.name().ok_or_else(|| malformed("a part has no name".to_owned()))?;
        let file_name = field.file_name().filter(|name| !name.is_empty()).unwrap_or(field_name);
        let (role, name) = match field_name {
            SCRIPT => (Role::Script, SCRIPT),
            "file" => (Role::File, file_name),
            "input" => (Role::Input, file_name),
            "data" => (Role::Data, file_name),
            "rules" => (Role::Rules, file_name),
            "mappings" => (Role::Alignment, file_name),
            other => (Role::File, other),
        };
        if uploads.iter().any(|earlier| earlier.name == name) {
            return Err(Problem::bad_request(format!("two parts are both called `{name}`")));
        } else if role == Role::Input && uploads.iter().any(|earlier| earlier.role == role) {
            return Err(Problem::bad_request("only one part can be the `input`"));
        } else if uploads.len() == MOST_PARTS {
            return Err(Problem::bad_request(format!("there are more than {MOST_PARTS} parts")));
        }
        let (name, charset) = (name.to_owned(), charset(field.headers())?);
        uploads.push(Upload { role, name, charset, content: field.bytes().await.map_err(broken)? });
    }
    Ok(uploads)
}
