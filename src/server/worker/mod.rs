//! The processes that run scripts. They are forked once the site is loaded, and so share its memory.
//!
//! The server's side is the [`pool`]. The [`nursery`] forks a worker, whose [`process`] takes one job at a time.

mod answer;
mod negotiation;
mod nursery;
mod pool;
mod prepared;
mod process;
mod report;
mod wire;

pub use self::pool::{Pool, Run};
