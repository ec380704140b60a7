//! Does a job, and replies with its result as that is written.

use std::io::{self, Write};

use axum::http::StatusCode;

use super::negotiation::{Choice, negotiate};
use super::prepared::Prepared;
use super::process::Replies;
use super::report::report;
use crate::api::Summary;
use crate::api::facade::Run;
use crate::server::Site;
use crate::server::job::{Job, Remarks, Reply, Task};
use crate::server::problem::{Outcome, Problem, shortened};

/// A result goes out in parts of this size. One that fails within its first part gets the status of its failure.
const PART: usize = 64 << 10;

const MOST_WARNINGS: usize = 20;

/// Fails only if the server is gone.
pub fn answer(site: &Site, job: &Job, replies: &mut Replies) -> io::Result<()> {
    let last = match job.task {
        Task::Report | Task::Check => {
            let media_type = "application/json".to_owned();
            Ok((Reply::Whole { media_type, remarks: Remarks::default() }, serde_json::to_vec(&report(site, job))?))
        }
        Task::Query(_) | Task::Script | Task::Transform(_) => run(site, job, replies),
    };
    let (reply, bytes) = last.unwrap_or_else(|problem| (Reply::Failed(problem), Vec::new()));
    replies.send(&reply, &bytes)
}

/// Gives the last reply.
fn run(site: &Site, job: &Job, replies: &mut Replies) -> Outcome<(Reply, Vec<u8>)> {
    let prepared = Prepared::new(site, job)?;
    let choice = negotiate(prepared.script(), &job.accept)?;
    let run = prepared.open(choice.requested_format)?;
    let mut parts = Parts {
        replies,
        choice,
        run: &run,
        size: if job.may_stream { PART } else { site.limits.body },
        may_stream: job.may_stream,
        pending: Vec::new(),
        has_overflowed: false,
    };
    match prepared.write(&run, &mut parts, &mut |_| Ok(())) {
        Err(_) if parts.has_overflowed && !job.may_stream => Err(Problem::http(
            StatusCode::HTTP_VERSION_NOT_SUPPORTED,
            "the result is too large to send in one piece, and only HTTP/1.1 can stream it",
        )),
        outcome => parts.finish(&outcome?, &prepared),
    }
}

struct Parts<'a> {
    replies: &'a mut Replies,
    choice: Choice,
    run: &'a Run,
    size: usize,
    may_stream: bool,
    pending: Vec<u8>,
    /// Whether the result is more than one part.
    has_overflowed: bool,
}

impl Parts<'_> {
    fn media_type(&self, is_empty: bool) -> String {
        let is_graph = self.run.counts().triples > 0 || (is_empty && self.choice.expects_triples);
        if is_graph { &self.choice.of_triples } else { &self.choice.of_others }.clone()
    }

    fn pass_on(&mut self) -> io::Result<()> {
        let reply = match std::mem::replace(&mut self.has_overflowed, true) {
            _ if !self.may_stream => return Err(io::ErrorKind::FileTooLarge.into()),
            false => Reply::Start { media_type: self.media_type(false) },
            true => Reply::More,
        };
        self.replies.send(&reply, &self.pending)?;
        self.pending.clear();
        Ok(())
    }

    fn finish(mut self, summary: &Summary, prepared: &Prepared<'_>) -> Outcome<(Reply, Vec<u8>)> {
        let warnings = prepared.warnings(summary).take(MOST_WARNINGS).map(shortened).collect();
        let remarks = Remarks { skipped: summary.skipped(), warnings };
        if !self.has_overflowed {
            return Ok((Reply::Whole { media_type: self.media_type(summary.items() == 0), remarks }, self.pending));
        }
        self.pass_on().map_err(|cause| Problem::http(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string()))?;
        Ok((Reply::End(remarks), Vec::new()))
    }
}

impl Write for Parts<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.pending.len() == self.size {
            self.pass_on()?;
        }
        let taken = bytes.len().min(self.size - self.pending.len());
        self.pending.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
