//! Work on several threads, with the results in the order of the jobs.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, SyncSender, channel, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::thread;

use crate::error::{Code, Result, error};

/// Enough to keep the workers busy while the calling thread, or the worker with the oldest job, waits for a core.
const JOBS_PER_THREAD: usize = 12;

/// How many results of one job may wait before its worker does.
const RESULTS_PER_JOB: usize = 4;

const STACK: usize = 16 << 20;

/// Takes jobs or results, and fails once no more are wanted.
pub type Give<'g, T> = &'g mut dyn FnMut(T) -> Result<()>;

/// Has `threads` workers do the jobs that `produce` gives, and `consume` take their results.
///
/// Producing and consuming happen on the calling thread. If there is only one job, no thread is started and the
/// job is given back.
pub fn in_order<J: Send, R: Send, W: FnMut(J, Give<'_, R>)>(
    threads: usize,
    produce: impl FnOnce(Give<'_, J>) -> Result<()>,
    new_worker: impl Fn() -> W + Sync,
    mut consume: impl FnMut(R) -> Result<()>,
) -> Result<Option<J>> {
    let (jobs, queue) = channel::<(J, SyncSender<R>)>();
    let queue = Mutex::new(queue);
    let serve = || {
        let mut work = new_worker();
        let next_job = || queue.lock().unwrap_or_else(PoisonError::into_inner).recv();
        while let Ok((job, results)) = next_job() {
            work(job, &mut |result| {
                results.send(result).map_err(|_| error!(Code::Output, "the run has ended").uncatchable())
            });
        }
    };
    thread::scope(|scope| {
        // Dropping these, on any way out, ends the workers.
        let (jobs, mut waiting) = (jobs, VecDeque::<Receiver<R>>::new());
        let (mut first, mut started, mut has_failed) = (None, 0, false);
        let mut submit = |job| {
            if started < threads {
                let builder = thread::Builder::new().stack_size(STACK);
                builder
                    .spawn_scoped(scope, serve)
                    .map_err(|cause| error!(Code::Limit, "cannot start a thread: {cause}"))?;
                started += 1;
            }
            let (results, received) = sync_channel(RESULTS_PER_JOB);
            let _ = jobs.send((job, results));
            waiting.push_back(received);
            let is_full = waiting.len() >= threads.saturating_mul(JOBS_PER_THREAD);
            waiting.pop_front_if(|_| is_full).into_iter().flatten().try_for_each(&mut consume)
        };
        let mut is_first = true;
        let produced = produce(&mut |job| {
            if std::mem::take(&mut is_first) {
                first = Some(job);
                return Ok(());
            }
            first.take().into_iter().chain([job]).try_for_each(&mut submit).inspect_err(|_| has_failed = true)
        });
        if !has_failed {
            // What was produced before a failure comes before it.
            first.take_if(|_| produced.is_err()).into_iter().try_for_each(&mut submit)?;
            waiting.into_iter().flatten().try_for_each(&mut consume)?;
        }
        produced.map(|()| first)
    })
}

/// The result of each job, in order. The calling thread works too, and does all the work if no other can be started.
pub fn map<J: Send, R: Send>(
    threads: usize,
    jobs: impl Iterator<Item = J> + Send,
    work: impl Fn(J) -> R + Sync,
) -> Vec<R> {
    if threads < 2 {
        return jobs.map(work).collect();
    }
    let (jobs, results) = (Mutex::new(jobs.enumerate()), Mutex::new(Vec::new()));
    let next_job = || jobs.lock().unwrap_or_else(PoisonError::into_inner).next();
    let serve = || {
        while let Some((number, job)) = next_job() {
            let result = work(job);
            results.lock().unwrap_or_else(PoisonError::into_inner).push((number, result));
        }
    };
    thread::scope(|scope| {
        (1..threads).for_each(|_| drop(thread::Builder::new().stack_size(STACK).spawn_scoped(scope, serve)));
        serve();
    });
    let mut results = results.into_inner().unwrap_or_else(PoisonError::into_inner);
    results.sort_unstable_by_key(|(number, _)| *number);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Splits the items at their medians until each thread has a part, and sorts the parts. It is not stable.
pub fn sort<T: Ord + Send>(threads: usize, items: &mut [T]) {
    if threads < 2 || items.len() < threads {
        return items.sort_unstable();
    }
    let fewer = threads / 2;
    let (lower, _, upper) = items.select_nth_unstable(items.len() / threads * fewer);
    map(2, [(fewer, lower), (threads - fewer, upper)].into_iter(), |(threads, part)| sort(threads, part));
}
