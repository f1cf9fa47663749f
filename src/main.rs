//! The `tokenvault` command.

/// Indexing makes millions of small allocations, and glibc's allocator is slow to give them back.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    tokenvault::run_command_line()
}
