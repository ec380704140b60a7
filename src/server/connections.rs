//! Takes connections, and lets go of those that stall.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Semaphore;

/// Well within the usual limit on open files. More wait in the system's queue.
const MOST_CONNECTIONS: usize = 512;

/// How long a client may take to send a request's head, or to read on in a response.
const PATIENCE: Duration = Duration::from_secs(30);

const LINGER: Duration = Duration::from_secs(5);

pub async fn accept_until_signalled(listener: TcpListener, router: Router, ready: impl FnOnce()) -> io::Result<()> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    ready();
    tokio::select! {
        () = accept(listener, router) => {}
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    Ok(())
}

async fn accept(listener: TcpListener, router: Router) {
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    while let Ok(place) = Arc::clone(&places).acquire_owned().await {
        let Ok((mut stream, _)) = listener.accept().await else {
            // The client has gone already, or the process is out of files for now.
            tokio::time::sleep(Duration::from_millis(20)).await;
            continue;
        };
        let service = TowerToHyperService::new(router.clone());
        tokio::spawn(async move {
            let _ = tune(&stream);
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(PATIENCE);
            // A connection that fails concerns only its client.
            let _ = http.serve_connection(TokioIo::new(&mut stream), service).await;
            let _ = tokio::time::timeout(LINGER, close(stream)).await;
            drop(place);
        });
    }
}

/// Closing on a client that is still sending would reset the connection, and it would never see why it was refused.
async fn close(mut stream: TcpStream) -> io::Result<u64> {
    stream.shutdown().await?;
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
}

fn tune(stream: &TcpStream) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    rustix::net::sockopt::set_tcp_user_timeout(stream, PATIENCE.as_millis() as u32)?;
    stream.set_nodelay(true)
}
