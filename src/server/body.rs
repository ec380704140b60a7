//! Reads requests' bodies, within limits on each and on all together.

use std::sync::Arc;

use axum::body::{Body, Bytes, HttpBody};
use axum::http::StatusCode;
use bytesize::ByteSize;
use http_body_util::BodyExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Limits;
use super::problem::{Outcome, Problem};

/// How many bodies of the largest size may be held for each run that can be under way.
const BODIES_PER_RUN: usize = 4;

pub struct Bodies {
    limits: Limits,
    /// A permit for each byte.
    room: Arc<Semaphore>,
}

/// A body's share of the room, for as long as it is kept.
pub type Room = Option<OwnedSemaphorePermit>;

impl Bodies {
    pub fn new(limits: Limits) -> Self {
        let room = limits.body.saturating_mul(limits.runs).saturating_mul(BODIES_PER_RUN);
        Self { limits, room: Arc::new(Semaphore::new(room.min(Semaphore::MAX_PERMITS))) }
    }

    pub async fn read(&self, body: Body) -> Outcome<(Bytes, Room)> {
        let late = || format!("the body did not arrive within {:?}", self.limits.time);
        let read = tokio::time::timeout(self.limits.time, self.collect(body)).await;
        read.map_err(|_| Problem::http(StatusCode::REQUEST_TIMEOUT, late()))?
    }

    /// Room is taken as the bytes come, so that a client cannot hold it by only announcing them.
    async fn collect(&self, mut body: Body) -> Outcome<(Bytes, Room)> {
        let (mut bytes, mut room) = (Vec::new(), Room::None);
        self.check_size(body.size_hint().lower())?;
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|cause| Problem::bad_request(format!("the body broke off: {cause}")))?;
            let Ok(data) = frame.into_data() else { continue };
            self.check_size((bytes.len() + data.len()) as u64)?;
            let more = Arc::clone(&self.room).try_acquire_many_owned(data.len() as u32).map_err(|_| {
                Problem::http(StatusCode::SERVICE_UNAVAILABLE, "the server is busy with other large requests")
            })?;
            match &mut room {
                Some(room) => room.merge(more),
                None => room = Some(more),
            }
            bytes.extend_from_slice(&data);
        }
        Ok((bytes.into(), room))
    }

    fn check_size(&self, size: u64) -> Outcome<()> {
        let limit = ByteSize(self.limits.body as u64);
        if size > limit.as_u64() {
            let message = format!("the body is larger than {}", limit.display().si());
            return Err(Problem::http(StatusCode::PAYLOAD_TOO_LARGE, message).with_help("raise --max-body"));
        }
        Ok(())
    }
}
