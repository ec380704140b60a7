//! The HTTP server: a SPARQL endpoint, scripts on request, published transformations and the playground.
//!
//! This process only speaks HTTP. It turns each request into a [`job`] for a [`worker`], which is a process of its
//! own, so that whatever a script does to time, memory or the stack ends with that process.

mod body;
mod connections;
mod guard;
mod job;
mod media;
mod problem;
mod response;
mod routes;
mod samples;
mod site;
mod worker;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;

use self::body::Bodies;
pub use self::guard::Guard;
pub use self::site::Site;
use self::worker::Pool;
use crate::api::Dataset;
use crate::error::{Code, Result, error};

/// What one request may take.
#[derive(Clone, Copy)]
pub struct Limits {
    pub time: Duration,
    pub memory: u64,
    pub body: usize,
    /// How many run at once.
    pub runs: usize,
}

/// What every request shares.
struct Server {
    dataset: Dataset,
    transformations: Vec<String>,
    allows_sql: bool,
    guard: Guard,
    pool: Pool,
    bodies: Bodies,
}

/// Serves until the process is told to end. `announce` is given the address once requests are taken.
///
/// The process must have no other thread, because it forks.
pub fn serve(site: Site, guard: Guard, announce: impl FnOnce(SocketAddr)) -> Result<()> {
    let failed = |what: &str, cause: io::Error| error!(Code::Server, "cannot {what}: {cause}");
    let pool = Pool::start(&site).map_err(|cause| failed("start the workers", cause))?;
    let runtime = tokio::runtime::Runtime::new().map_err(|cause| failed("start the server", cause))?;
    let address = guard.address;
    let Site { dataset, transformations, allows_sql, limits, .. } = site;
    let transformations = transformations.into_keys().collect();
    let server = Arc::new(Server { dataset, transformations, allows_sql, guard, pool, bodies: Bodies::new(limits) });
    let listen = async {
        let listener = TcpListener::bind(address).await?;
        let bound = listener.local_addr()?;
        connections::accept_until_signalled(listener, routes::router(Arc::clone(&server)), || announce(bound)).await
    };
    runtime.block_on(async {
        tokio::select! {
            biased;
            outcome = listen => outcome.map_err(|cause| failed(&format!("listen on {address}"), cause)),
            // It cannot be forked again, now that there are threads. Whatever supervises the server can restart it.
            () = broken_down(&server.pool) => Err(error!(Code::Server, "the process that starts the workers has died")),
        }
    })
}

async fn broken_down(pool: &Pool) {
    if pool.breakdown().await.is_err() {
        std::future::pending::<()>().await;
    }
    // A signal that ends the whole group of processes may reach this one a moment later, and is then no failure.
    tokio::time::sleep(Duration::from_millis(200)).await;
}
