//! Ctrl-C and its kin end the process as they always do, but take its unfinished files along.

use std::sync::Once;
use std::{fs, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::api::facade::remove_unfinished_files;

pub fn clean_up_on_signals() {
    static STARTED: Once = Once::new();
    STARTED.call_once(start_watching);
}

/// If no thread can be had, the signals keep their usual effect.
fn start_watching() {
    let Ok(mut signals) = Signals::new([SIGXFSZ]) else { return };
    let handle = signals.handle();
    let watch = move || {
        // Once the signal for a file that is too large is caught, the write fails as on a full disk.
        for signal in signals.forever().filter(|signal| *signal != SIGXFSZ) {
            let _no_more_files = remove_unfinished_files();
            let _ = emulate_default_handler(signal);
        }
    };
    if thread::Builder::new().spawn(watch).is_ok() {
        let hangup = hangup_ends_the_process().then_some(SIGHUP);
        [SIGINT, SIGTERM].into_iter().chain(hangup).for_each(|signal| drop(handle.add_signal(signal)));
    }
}

/// It must not under `nohup`. Only Linux tells.
fn hangup_ends_the_process() -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|mask| mask >> (SIGHUP - 1) & 1 == 0)
}
