//! Lends out workers, and holds each run to its limits.

use std::future::Future;
use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use axum::body::Bytes;
use axum::http::StatusCode;
use bytesize::ByteSize;
use tokio::io::BufStream;
use tokio::net::UnixStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep_until, timeout};

use super::nursery::Nursery;
use super::{process, wire};
use crate::error::{Code, error};
use crate::server::job::{Job, Reply};
use crate::server::problem::{Outcome, Problem};
use crate::server::{Limits, Site};

/// How often a run's memory is looked at.
const TICK: Duration = Duration::from_millis(5);

/// A worker that keeps more than this after a run is replaced.
const MOST_LEFT_OVER: u64 = 32 << 20;

pub struct Pool {
    nursery: Nursery,
    places: Arc<Semaphore>,
    idle: Arc<Mutex<Vec<Worker>>>,
    limits: Limits,
}

/// The process ends as soon as this is dropped.
struct Worker {
    socket: BufStream<UnixStream>,
    memory: Memory,
}

/// A job under way. Dropping it ends its worker, unless the last reply has been read.
pub struct Run {
    worker: Option<Worker>,
    idle: Arc<Mutex<Vec<Worker>>>,
    watch: Watch,
    _place: OwnedSemaphorePermit,
}

struct Watch {
    limits: Limits,
    memory: Memory,
    deadline: Instant,
    next_look: Instant,
}

/// What a worker has taken since it was forked. Only Linux tells.
#[derive(Clone, Copy)]
struct Memory {
    process: u32,
    inherited: u64,
}

impl Pool {
    pub fn start(site: &Site) -> io::Result<Self> {
        let nursery = Nursery::start(|socket| drop(process::work(site, socket)))?;
        let places = Arc::new(Semaphore::new(site.limits.runs));
        Ok(Self { nursery, places, idle: Arc::default(), limits: site.limits })
    }

    /// Waits until no worker can be started any more.
    pub async fn breakdown(&self) -> io::Result<()> {
        self.nursery.death().await
    }

    /// Waits in line for a worker, for as long as a run may take, and gives it the job.
    pub async fn run(&self, job: Job) -> Outcome<Run> {
        let Ok(Ok(place)) = timeout(self.limits.time, Arc::clone(&self.places).acquire_owned()).await else {
            let message = format!("the server is busy: no run could start within {:?}", self.limits.time);
            return Err(
                Problem::http(StatusCode::SERVICE_UNAVAILABLE, message).with_help("try again, or raise --max-runs")
            );
        };
        let worker = timeout(self.limits.time, self.assign(&job)).await.unwrap_or_else(|late| Err(late.into()));
        let worker = worker.map_err(|cause| {
            Problem::http(StatusCode::SERVICE_UNAVAILABLE, format!("cannot start a worker: {cause}"))
        })?;
        let (limits, now) = (self.limits, Instant::now());
        let watch = Watch { limits, memory: worker.memory, deadline: now + limits.time, next_look: now + TICK };
        Ok(Run { worker: Some(worker), idle: Arc::clone(&self.idle), watch, _place: place })
    }

    async fn assign(&self, job: &Job) -> io::Result<Worker> {
        let head = wire::json(job)?;
        let messages: Vec<_> = [&*head].into_iter().chain(job.uploads.iter().map(|upload| &*upload.content)).collect();
        let idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        // The system may have ended an idle one.
        if let Some(mut worker) = idle
            && wire::send(&mut worker.socket, &messages).await.is_ok()
        {
            return Ok(worker);
        }
        let socket = self.nursery.order()?;
        socket.set_nonblocking(true)?;
        let mut socket = BufStream::new(UnixStream::from_std(socket)?);
        let memory = Memory::of(serde_json::from_slice(&wire::receive(&mut socket).await?)?);
        wire::send(&mut socket, &messages).await?;
        Ok(Worker { socket, memory })
    }
}

impl Run {
    /// The next reply with its bytes. A failure is an error.
    pub async fn next(&mut self) -> Outcome<(Reply, Bytes)> {
        let socket = &mut self.worker.as_mut().ok_or_else(Self::crash)?.socket;
        let receive = async {
            let reply: Reply = serde_json::from_slice(&wire::receive(socket).await?)?;
            io::Result::Ok((reply, wire::receive(socket).await?))
        };
        let (reply, bytes) = self.watch.during(receive).await?.map_err(|_| Self::crash())?;
        if !matches!(reply, Reply::Start { .. } | Reply::More) {
            let most = MOST_LEFT_OVER.min(self.watch.limits.memory / 4);
            let lean = self.worker.take().filter(|worker| worker.memory.taken() <= most);
            self.idle.lock().unwrap_or_else(PoisonError::into_inner).extend(lean);
        }
        if let Reply::Failed(problem) = reply { Err(problem) } else { Ok((reply, bytes.into())) }
    }

    pub async fn within_limits<T>(&mut self, work: impl Future<Output = T>) -> Outcome<T> {
        self.watch.during(work).await
    }

    pub fn crash() -> Box<Problem> {
        let error = error!(Code::Limit, "the run crashed, most likely for want of memory or stack");
        Problem::of(StatusCode::INTERNAL_SERVER_ERROR, &error)
    }
}

impl Watch {
    /// The limits are checked by the clock, so that neither a silent run nor a talkative one escapes them.
    async fn during<T>(&mut self, work: impl Future<Output = T>) -> Outcome<T> {
        let mut work = std::pin::pin!(work);
        loop {
            tokio::select! {
                biased;
                () = sleep_until(self.next_look) => self.look()?,
                outcome = &mut work => return Ok(outcome),
            }
        }
    }

    fn look(&mut self) -> Outcome<()> {
        let (Limits { time, memory, .. }, now) = (self.limits, Instant::now());
        if self.memory.taken() > memory {
            let error = error!(Code::Limit, "the memory limit of {} is used up", ByteSize(memory).display().si());
            return Err(Problem::of(StatusCode::INSUFFICIENT_STORAGE, &error).with_help("raise --memory-limit"));
        }
        if now >= self.deadline {
            let error = error!(Code::Stopped, "the run timed out after {time:?}");
            return Err(Problem::of(StatusCode::GATEWAY_TIMEOUT, &error).with_help("raise --timeout"));
        }
        self.next_look = now + TICK;
        Ok(())
    }
}

impl Memory {
    fn of(process: u32) -> Self {
        Self { process, inherited: Self { process, inherited: 0 }.taken() }
    }

    fn taken(self) -> u64 {
        let pages = std::fs::read_to_string(format!("/proc/{}/statm", self.process)).unwrap_or_default();
        let mut counts = pages.split(' ').skip(1).map_while(|count| count.parse::<u64>().ok());
        let (resident, of_files) = counts.next().zip(counts.next()).unwrap_or_default();
        (resident.saturating_sub(of_files) * rustix::param::page_size() as u64).saturating_sub(self.inherited)
    }
}
