//! Builds one environment, confined as a balanced job's tools are. It sees the hook's source and the
//! package index, and nothing of the repository that asks for it.

use std::collections::VecDeque;
use std::env;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};

use super::index::{Index, InstallSettings};
use crate::dirs::{self, UserDirs};
use crate::git::Checkout;
use crate::policy::{Files, Limits, Standing};
use crate::record::Denial;
use crate::repo_path::spelled;
use crate::sandbox::native::{self, Confinement};
use crate::sandbox::{
    Brake, Denials, Halt, Input, Output, Relays, Request, Stream, Surroundings, ToolInput, Toolbox,
};
use crate::sync::Unpoisoned;
use crate::text::{inert_lines, list};
use crate::units::ByteSize;
use crate::view::disk_usage;
use crate::workflow::{Install, Isolation, Language};

/// Stands before each recipe. Its last line is then the whole explanation.
const PRELUDE: &str = "missing() { printf '\\n%s\\n' \"$1\" >&2; exit 69; }\n[ -z \"$SOURCE\" ] || cp -R \"$SOURCE/.\" . || exit\n";
const MISSING: i32 = 69;
const KEPT_OUTPUT: usize = 4096;

/// Package managers look for these in every directory above their own.
const LANDMARKS: [&str; 7] = [
    "package.json",
    "node_modules",
    "Cargo.toml",
    "rust-toolchain",
    ".git",
    ".node-version",
    ".nvmrc",
];
/// Where toolchains try to keep notes. The credentials in these are closed all the same.
const TOOLCHAINS: [&str; 10] = [
    ".cache/",
    ".rustup/",
    ".pyenv/",
    ".nvm/",
    ".nodenv/",
    ".volta/",
    ".asdf/",
    ".local/lib/",
    ".local/share/mise/",
    ".local/share/uv/",
];

/// Its `HOME` is thrown away, so writing these there does no harm. It shows what was meant.
const STARTUP_FILES: [&str; 11] = [
    ".bashrc",
    ".bash_profile",
    ".bash_login",
    ".profile",
    ".zshrc",
    ".zshenv",
    ".zprofile",
    ".ssh",
    ".config/fish",
    ".config/autostart",
    ".config/systemd",
];
const WENT_FOR_HOME: &str = "its install step went for your home directory, and was stopped";

pub struct Builder<'a> {
    pub checkout: &'a Checkout,
    pub dirs: &'a UserDirs,
    pub settings: &'a InstallSettings,
}

#[derive(Default)]
struct Tail(Mutex<VecDeque<u8>>);

impl Output for Tail {
    fn write(&self, _: Stream, bytes: &[u8]) {
        let mut kept = self.0.unpoisoned();
        kept.extend(bytes);
        let surplus = kept.len().saturating_sub(KEPT_OUTPUT);
        kept.drain(..surplus);
    }
}

impl Builder<'_> {
    pub fn hosts_for(&self, language: Language) -> Vec<String> {
        Index::of(language, self.settings, self.dirs).hosts
    }

    /// Returns what it was refused and could do without.
    pub fn build(
        &self,
        install: &Install,
        language: Language,
        target: &Path,
        scratch: &Path,
    ) -> Result<Vec<Denial>> {
        if let Some(reason) = native::missing() {
            bail!("this system cannot confine its install step: {reason}");
        }
        let index = Index::of(language, self.settings, self.dirs);
        let [work, home, tmp] = ["work", "home", "tmp"].map(|name| scratch.join(name));
        [&work, &home, &tmp]
            .into_iter()
            .try_for_each(|directory| dirs::create_private(directory))?;
        let limits = Limits::of_profile(Isolation::Balanced);
        let denials = Arc::new(Denials::new(Surroundings {
            files: Files::View,
            root: self.checkout.root.clone(),
            working_directory: work.clone(),
            private_home: home.clone(),
            dirs: self.dirs.clone(),
        }));
        let request = self.request(install, language, &index, [target, &work, &home, &tmp]);
        let confinement = Confinement {
            readable: install
                .source
                .iter()
                .chain(&index.readable)
                .cloned()
                .collect(),
            writable: vec![target.to_owned(), work],
            unwritable: Vec::new(),
            repository: self.repository(),
            user: self.dirs.clone(),
            network: index.network(),
            limits: native::Limits {
                memory: limits.memory.unwrap_or(ByteSize(u64::MAX)),
                processes: limits.processes.unwrap_or(u32::MAX),
                disk: limits.disk,
            },
            home: home.clone(),
            tmp,
        };
        let toolbox = Arc::new(Toolbox::new(
            Some(confinement),
            (Standing::Unknown, true),
            Arc::clone(&denials),
            || Ok(()),
        ));
        let (tail, brake) = (Arc::new(Tail::default()), Brake::default());
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()?;
        let ended = runtime.block_on(toolbox.oversee(&brake, None, async {
            let mut tool = toolbox
                .start(request)
                .await
                .map_err(|refusal| Halt::Fault(refusal.message))?;
            let relays = Relays::start([tool.ends[1].take(), tool.ends[2].take()], tail.clone());
            let code = tokio::select! {
                halt = brake.pulled() => Err(halt),
                halt = overrun(limits, [target, scratch]) => Err(halt),
                code = tool.wait() => Ok(code),
            };
            relays.drain().await;
            code
        }));
        if let Some(name) = STARTUP_FILES
            .iter()
            .find(|name| home.join(name).symlink_metadata().is_ok())
        {
            bail!("{WENT_FOR_HOME}: it tried to write ~/{name}");
        }
        let printed = String::from_utf8_lossy(tail.0.unpoisoned().make_contiguous()).into_owned();
        judge(
            ended,
            inert_lines(printed.trim_end()).as_ref(),
            denials.take(),
            &index,
            language,
        )
    }

    fn repository(&self) -> Vec<PathBuf> {
        let (
            Checkout {
                root, repository, ..
            },
            home,
        ) = (self.checkout, self.dirs.home.as_ref());
        let paths = repository
            .iter()
            .flat_map(|repository| [&repository.top, &repository.common_dir]);
        // A dotfiles repository holds the toolchains.
        paths
            .chain([root])
            .filter(|path| home.is_none_or(|home| !home.starts_with(path)))
            .cloned()
            .collect()
    }

    fn request(
        &self,
        install: &Install,
        language: Language,
        index: &Index,
        [target, work, home, tmp]: [&Path; 4],
    ) -> Request {
        let recipe = match language {
            Language::Python => include_str!("python.sh"),
            Language::Node => include_str!("node.sh"),
            Language::Rust => include_str!("rust.sh"),
        };
        let (users, repository) = (env::var_os("PATH").unwrap_or_default(), self.repository());
        let is_the_users = |entry: &PathBuf| {
            entry.is_absolute()
                && !repository
                    .iter()
                    .any(|root| dirs::resolve(entry).starts_with(root))
        };
        let search_path: Vec<_> = env::split_paths(&users)
            .filter(is_the_users)
            .map(|entry| spelled(&entry))
            .collect();
        let own = [
            ("PATH", search_path.join(":")),
            ("HOME", spelled(home)),
            ("TMPDIR", spelled(tmp)),
            ("LANG", "C.UTF-8".to_owned()),
            ("TARGET", spelled(target)),
            (
                "SOURCE",
                install.source.as_deref().map(spelled).unwrap_or_default(),
            ),
            ("VERSION", install.version.clone().unwrap_or_default()),
        ];
        let variables = own.into_iter().chain(index.variables.clone());
        Request {
            words: ["/bin/sh", "-c", &[PRELUDE, recipe].concat(), "install"]
                .map(str::to_owned)
                .into_iter()
                .chain(install.packages.clone())
                .collect(),
            variables: variables
                .map(|(name, value)| (name.to_owned(), value))
                .collect(),
            directory: spelled(work),
            input: ToolInput::Job(Input::Nothing),
        }
    }
}

async fn overrun(limits: Limits, directories: [&Path; 2]) -> Halt {
    let started = Instant::now();
    loop {
        tokio::time::sleep(Duration::from_secs(1)).await;
        let used: u64 = directories
            .iter()
            .filter_map(|directory| disk_usage(directory, false).ok())
            .sum();
        match (limits.time, limits.disk) {
            (Some(time), _) if started.elapsed() > time.0 => return Halt::Time(time),
            (_, Some(disk)) if used > disk.0 => return Halt::Disk(disk),
            _ => {}
        }
    }
}

/// A package that went for the user's own files is not installed, even if it took the refusal quietly.
fn judge(
    ended: Result<i32, Halt>,
    printed: &str,
    mut denials: Vec<Denial>,
    index: &Index,
    language: Language,
) -> Result<Vec<Denial>> {
    let is_routine = |denial: &Denial| {
        let is_setting = denial
            .tried
            .strip_prefix("read ")
            .is_some_and(|path| native::reads_as_empty(path.as_ref()));
        let name = denial.tried.rsplit('/').next().unwrap_or_default();
        (denial.tried.starts_with("read ") && LANDMARKS.contains(&name.trim_end_matches(".toml"))
            || name == "Cargo.toml")
            || is_setting
            || denial.tried.split_once(" ~/").is_some_and(|(_, path)| {
                TOOLCHAINS
                    .iter()
                    .any(|own| format!("{path}/").starts_with(own))
            })
    };
    let tried = |denials: &[Denial]| list(denials.iter().map(|denial| &denial.tried));
    let all = tried(&denials);
    denials.retain(|denial| !is_routine(denial));
    if denials.iter().any(|denial| denial.tried.contains(" ~/")) {
        bail!("{WENT_FOR_HOME}: it tried to {}", tried(&denials));
    }
    match ended.map_err(|halt| anyhow!("its install step was stopped: {halt}"))? {
        0 => Ok(denials),
        MISSING => bail!("{}", printed.lines().next_back().unwrap_or_default()),
        code => {
            let mut notes = Vec::from_iter(
                (!all.is_empty()).then(|| format!("the sandbox did not let it {all}")),
            );
            if all.contains("connect to ") {
                notes.push("it reaches only your package index; `hosts` under [install] in your config.toml adds others".to_owned());
            }
            if index.withholds_password {
                notes.push(format!("your index's password was withheld; `{language}` under [install] in your config.toml hands one over"));
            }
            let lines: String = printed
                .lines()
                .map(|line| format!("\n  | {line}"))
                .chain(notes.iter().map(|note| format!("\n  {note}")))
                .collect();
            bail!("its install step exited with code {code}{lines}")
        }
    }
}
