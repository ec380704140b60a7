//! Has a job done, and turns the worker's replies into a response.

use std::io;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use axum::response::{IntoResponse, Response};
use http_body_util::StreamBody;
use hyper::body::Frame;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use tokio::sync::mpsc::{Sender, channel};

use super::Server;
use super::job::{Job, Remarks, Reply};
use super::problem::{Outcome, Problem};
use super::worker::Run;

const SKIPPED: HeaderName = HeaderName::from_static("xsparql-skipped");
const WARNING: HeaderName = HeaderName::from_static("xsparql-warning");

/// Proxies and clients allow a response's head only a few kilobytes.
const WARNING_BYTES: usize = 3000;

/// How long the reason for breaking off a response is given to reach the client.
const LAST_WORDS: Duration = Duration::from_millis(100);

type Part = io::Result<Frame<Bytes>>;

/// If the client leaves, this future or the response's body is dropped, and the run ends with it.
pub async fn respond(server: &Server, job: Job) -> Outcome<Response> {
    let mut run = server.pool.run(job).await?;
    let typed = |media_type: String| {
        [(header::CONTENT_TYPE, HeaderValue::try_from(media_type).unwrap_or(HeaderValue::from_static("text/plain")))]
    };
    match run.next().await? {
        (Reply::Whole { media_type, remarks }, bytes) => {
            Ok((typed(media_type), fields(&remarks), bytes).into_response())
        }
        (Reply::Start { media_type }, bytes) => {
            let (sender, mut receiver) = channel(1);
            tokio::spawn(relay(run, bytes, sender));
            let parts = futures_util::stream::poll_fn(move |context| receiver.poll_recv(context));
            let trailers = [(header::TRAILER, format!("{SKIPPED}, {WARNING}"))];
            Ok((typed(media_type), trailers, Body::new(StreamBody::new(parts))).into_response())
        }
        (Reply::More | Reply::End(_) | Reply::Failed(_), _) => Err(Run::crash()),
    }
}

/// A task of its own, so that the limits are kept while the client does not read.
async fn relay(run: Run, first: Bytes, client: Sender<Part>) {
    let outcome = tokio::select! {
        outcome = pass_on(run, first, &client) => outcome,
        () = client.closed() => return,
    };
    let last = match outcome {
        Ok(remarks) => Ok(Frame::trailers(fields(&remarks))),
        // The status has gone out. So the text is spoilt for any parser, and the connection is broken.
        Err(problem) => {
            let reason = format!("\n<<INCOMPLETE>> {}\n", serde_json::json!(problem));
            let _ = client.send(Ok(Frame::data(reason.into()))).await;
            tokio::time::sleep(LAST_WORDS).await;
            Err(io::Error::other(problem.message))
        }
    };
    let _ = client.send(last).await;
}

async fn pass_on(mut run: Run, mut bytes: Bytes, client: &Sender<Part>) -> Outcome<Remarks> {
    loop {
        let sent = run.within_limits(client.send(Ok(Frame::data(bytes)))).await?;
        sent.map_err(|_| Problem::bad_request("the client has left"))?;
        bytes = match run.next().await? {
            (Reply::End(remarks), _) => return Ok(remarks),
            (_, more) => more,
        };
    }
}

fn fields(remarks: &Remarks) -> HeaderMap {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
    let mut fields = HeaderMap::new();
    fields.extend((remarks.skipped > 0).then(|| (SKIPPED, remarks.skipped.into())));
    let mut room = WARNING_BYTES;
    for warning in &remarks.warnings {
        let warning = utf8_percent_encode(warning, ESCAPED).to_string();
        if let Some((left, value)) = room.checked_sub(warning.len()).zip(HeaderValue::try_from(warning).ok()) {
            room = left;
            fields.append(WARNING, value);
        }
    }
    fields
}
