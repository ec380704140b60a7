//! A worker's life: one job after another, until the server hangs up.

use std::io::{self, BufReader, BufWriter};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::channel;

use rustix::process::{Resource, Rlimit, setrlimit};

use super::answer::answer;
use super::nursery::end_process;
use super::wire;
use crate::server::Site;
use crate::server::job::{Job, Reply};

pub struct Replies(BufWriter<UnixStream>);

impl Replies {
    pub fn send(&mut self, reply: &Reply, bytes: &[u8]) -> io::Result<()> {
        wire::write(&mut self.0, &[&wire::json(reply)?, bytes])
    }
}

pub fn work(site: &Site, socket: UnixStream) -> io::Result<()> {
    become_expendable();
    let (mut reader, (sender, jobs)) = (BufReader::new(socket.try_clone()?), channel());
    // This thread goes on listening during a run, which is how the server ends one.
    std::thread::Builder::new().spawn(move || {
        while read_job(&mut reader).is_ok_and(|job| sender.send(job).is_ok()) {}
        end_process()
    })?;
    let mut replies = Replies(BufWriter::new(socket));
    wire::write(&mut replies.0, &[&wire::json(&std::process::id())?])?;
    jobs.into_iter().try_for_each(|job| answer(site, &job, &mut replies))
}

fn read_job(reader: &mut BufReader<UnixStream>) -> io::Result<Job> {
    let mut job: Job = serde_json::from_slice(&wire::read(reader)?)?;
    for upload in &mut job.uploads {
        upload.content = wire::read(reader)?.into();
    }
    Ok(job)
}

/// A crash leaves no core file, and a system that is out of memory ends a worker before it ends the server.
fn become_expendable() {
    let _ = setrlimit(Resource::Core, Rlimit { current: Some(0), maximum: Some(0) });
    let _ = std::fs::write("/proc/self/oom_score_adj", "1000");
}
