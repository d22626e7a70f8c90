//! From `main` to a handler, and from its result to an exit code.

use std::cell::RefCell;
use std::process::ExitCode;

use crate::error::{describe, one_line};
use crate::handler::call;
use crate::host::Host;
use crate::{Handler, Job, Result};

const FAILED: u8 = 1;
const BROKEN: u8 = 2;
const PANICKED: i32 = 101;

type Erased = fn(&Job) -> Result<bool>;

thread_local! {
    static HANDLERS: RefCell<Vec<(&str, Erased)>> = const { RefCell::new(Vec::new()) };
}

/// Writes the plugin's `main`, which calls the [handler](macro@crate::handler) that the job names.
/// It puts the package's name, version and description into the manifest.
///
/// | exit code | |
/// |---|---|
/// | 0 | the handler returned `Ok` |
/// | 1 | the same, but it reported an error or called [`Job::fail`] |
/// | 2 | it returned `Err`, which is printed as one line |
/// | 101 | it panicked, which is printed as one line |
#[macro_export]
macro_rules! main {
    () => {
        $crate::__embed!($crate::__private::Piece::Plugin {
            name: ::core::env!("CARGO_PKG_NAME"),
            version: ::core::env!("CARGO_PKG_VERSION"),
            description: ::core::env!("CARGO_PKG_DESCRIPTION"),
        });

        fn main() -> ::std::process::ExitCode {
            $crate::__private::dispatch()
        }
    };
}

/// Runs one function whatever handler the job names, for a program whose handlers are data.
///
/// It takes the place of [`main!`], with the same exit codes, and writes no manifest.
///
/// ```no_run
/// use pinfold_guest::{Job, Result};
///
/// fn main() -> std::process::ExitCode {
///     pinfold_guest::run(|job: &Job| -> Result<String> { Ok(job.handler().to_uppercase()) })
/// }
/// ```
pub fn run<Shape>(handler: impl Handler<Shape>) -> ExitCode {
    conclude(start(requested().unwrap_or_default(), |job| {
        call(handler, job)
    }))
}

/// Each handler's constructor calls this before `main`.
pub fn register(name: &'static str, handler: Erased) {
    HANDLERS.with_borrow_mut(|handlers| handlers.push((name, handler)));
}

/// The body of [`main!`].
pub fn dispatch() -> ExitCode {
    conclude(choose(&HANDLERS.take()).and_then(|(name, handler)| start(name.to_owned(), handler)))
}

fn requested() -> Option<String> {
    let name = std::env::args_os().nth(1)?;
    Some(name.to_string_lossy().into_owned())
}

fn choose(handlers: &[(&'static str, Erased)]) -> Result<(&'static str, Erased)> {
    if cfg!(not(target_family = "wasm")) {
        return Err(
            "a plugin runs inside pinfold; try `pinfold plugin build`, then `pinfold plugin test`"
                .into(),
        );
    }
    let names = || Vec::from_iter(handlers.iter().map(|(name, _)| *name)).join(", ");
    match (requested(), handlers) {
        (_, []) => Err("the plugin has no handler; put `#[handler]` on a function".into()),
        (None, [only]) => Ok(*only),
        (None, _) => Err(format!("name a handler as the first argument: {}", names()).into()),
        (Some(wanted), _) => match handlers.iter().find(|(name, _)| *name == wanted) {
            Some(found) => Ok(*found),
            None => Err(format!(
                "there is no handler `{wanted}`; the plugin has: {}",
                names()
            )
            .into()),
        },
    }
}

fn start(name: String, handler: impl FnOnce(&Job) -> Result<bool>) -> Result<bool> {
    let job = Job::open(name.clone(), Host::default())?;
    // Exiting here spares the user the trap that would follow.
    std::panic::set_hook(Box::new(move |panic| {
        let place = panic.location().map(|place| format!(" at {place}"));
        let message = one_line(panic.payload_as_str().unwrap_or("no message"));
        eprintln!(
            "error: the handler `{name}` panicked{}: {message}",
            place.unwrap_or_default()
        );
        std::process::exit(PANICKED);
    }));
    handler(&job)
}

fn conclude(passed: Result<bool>) -> ExitCode {
    match passed {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => FAILED.into(),
        Err(error) => {
            eprintln!("error: {}", describe(&*error));
            BROKEN.into()
        }
    }
}
