//! The process that forks the workers. A fork is sound only in a process of one thread, which the server soon is not.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use fork::{Fork, fork};
use rustix::io::retry_on_intr;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
    recvmsg, sendmsg,
};
use rustix::process::{Signal, WaitOptions, getpid, kill_process, wait};
use tokio::io::AsyncReadExt;

/// It ends when this is dropped, or the server dies.
pub struct Nursery(UnixStream);

impl Nursery {
    /// Each worker is a copy of this process as it is now, which does `work` on its socket.
    pub fn start(work: impl Fn(UnixStream)) -> io::Result<Self> {
        wait_until_alone()?;
        let (ours, orders) = UnixStream::pair()?;
        if let Fork::Parent(_) = fork()? {
            return Ok(Self(ours));
        }
        drop(ours);
        while let Some(socket) = next_order(&orders) {
            while let Ok(Some(_)) = wait(WaitOptions::NOHANG) {}
            // If there can be no more processes, the server sees the socket close.
            if let Ok(Fork::Child) = fork() {
                drop(orders);
                let _ = catch_unwind(AssertUnwindSafe(|| work(socket)));
                end_process();
            }
        }
        end_process()
    }

    /// Waits until the process has died. It never writes, so a read ends only when its socket closes.
    pub async fn death(&self) -> io::Result<()> {
        let socket = self.0.try_clone()?;
        socket.set_nonblocking(true)?;
        let _ = tokio::net::UnixStream::from_std(socket)?.read_u8().await;
        Ok(())
    }

    /// The socket of a new worker.
    pub fn order(&self) -> io::Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair()?;
        let (sockets, mut space) = ([theirs.as_fd()], [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))]);
        let mut attachments = SendAncillaryBuffer::new(&mut space);
        attachments.push(SendAncillaryMessage::ScmRights(&sockets));
        retry_on_intr(|| sendmsg(&self.0, &[IoSlice::new(&[0])], &mut attachments, SendFlags::empty()))?;
        Ok(ours)
    }
}

fn next_order(orders: &UnixStream) -> Option<UnixStream> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut attachments = RecvAncillaryBuffer::new(&mut space);
    retry_on_intr(|| recvmsg(orders, &mut [IoSliceMut::new(&mut [0])], &mut attachments, RecvFlags::empty())).ok()?;
    attachments.drain().find_map(|attachment| match attachment {
        RecvAncillaryMessage::ScmRights(mut sockets) => sockets.next().map(UnixStream::from),
        _ => None,
    })
}

/// Ends a forked process at once, whatever its other threads are doing, and with none of the server's cleaning up.
pub fn end_process() -> ! {
    let _ = kill_process(getpid(), Signal::KILL);
    std::process::abort()
}

/// The threads that loaded the data have done their work, but may not have ended yet. Only Linux tells.
fn wait_until_alone() -> io::Result<()> {
    let start = Instant::now();
    while std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() > 1) {
        if start.elapsed() > Duration::from_secs(30) {
            return Err(io::Error::other("another thread is still running"));
        }
        std::thread::sleep(Duration::from_millis(1));
    }
    Ok(())
}
