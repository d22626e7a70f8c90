//! The shell that `run` scripts execute in.
//!
//! Arguments: `$0`, the script, then `$1` and so on. `PWD` names the
//! working directory. It holds no policy: the host decides what is reachable.

mod commands;
mod files;
mod host;
mod native;
mod reactor;

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bashkit::{Bash, ExecOptions, ExecutionLimits, MemoryLimits, SessionLimits};

/// The host bounds time, memory and output, and names the limit that was reached.
fn lifted_limits() -> ExecutionLimits {
    const NEVER: Duration = Duration::from_secs(365 * 24 * 60 * 60);
    const MANY: usize = usize::MAX / 2;
    ExecutionLimits {
        max_work_units: u64::MAX,
        max_aggregate_input_bytes: u64::MAX,
        max_live_intermediate_bytes: u64::MAX,
        max_commands: usize::MAX,
        max_loop_iterations: usize::MAX,
        max_total_loop_iterations: usize::MAX,
        timeout: NEVER,
        parser_timeout: NEVER,
        max_input_bytes: MANY,
        max_parser_operations: MANY,
        max_stdout_bytes: usize::MAX,
        max_stderr_bytes: usize::MAX,
        max_word_split_fields: MANY,
        max_word_split_bytes: MANY,
        max_background_jobs: 1024,
        ..ExecutionLimits::default()
    }
}

fn shell() -> Bash {
    let mut builder = Bash::builder()
        .fs(Arc::new(files::Files))
        .rootfs(false)
        // `Files` follows links itself, through the host's checks.
        .follow_symlinks(false)
        .limits(lifted_limits())
        .session_limits(SessionLimits::unlimited())
        .memory_limits(MemoryLimits::unlimited())
        .builtin_filter(bashkit::pinfold::is_linked)
        .command("yes", commands::Yes)
        .command_resolver(Arc::new(native::HandOver));
    for (name, value) in std::env::vars() {
        if name == "PWD" {
            builder = builder.cwd(&value);
        }
        builder = builder.env(name, value);
    }
    builder.build()
}

fn forward(mut stream: impl Write, bytes: &[u8]) -> std::future::Ready<bashkit::Result<()>> {
    let written = stream.write_all(bytes).and_then(|()| stream.flush());
    std::future::ready(written.map_err(Into::into))
}

async fn run(name: &str, script: &str, arguments: &[String]) -> i32 {
    let mut shell = shell();
    let finished = shell
        .execute(script)
        .options(ExecOptions::new().arg0(name).positional(arguments))
        .stdout_fn(|bytes| forward(std::io::stdout(), &bytes))
        .stderr_fn(|bytes| forward(std::io::stderr(), &bytes))
        .await;
    match finished {
        Ok(result) => result.exit_code & 0xff,
        Err(error) => match error.syntax_report(name, script) {
            Some(report) => {
                eprint!("{report}");
                2
            }
            None => {
                eprintln!("{name}: {error}");
                1
            }
        },
    }
}

fn main() -> std::io::Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let [name, script, arguments @ ..] = arguments.as_slice() else {
        return Err(std::io::Error::other("the host gave no script"));
    };
    bashkit::pinfold::HAS_TOOLS.store(host::has_tools(), Ordering::Relaxed);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build()?;
    std::process::exit(runtime.block_on(reactor::drive(run(name, script, arguments))))
}
