//! The `xsparql` command.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, which the bindings do not name. Their version is pinned for its sake.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

fn main() -> std::process::ExitCode {
    // By default, freed memory goes back to the system after a second, which adds 20 to 30 MB to each benchmark's peak.
    // SAFETY: the call only stores a number, and no other thread exists yet.
    #[allow(unsafe_code)]
    unsafe {
        libmimalloc_sys::mi_option_set(PURGE_DELAY, 10);
    }
    xsparql::cli::main(std::env::args_os())
}
