//! A scratch user with a home and a repository, on each kind of system that must hold.

use std::fs;
use std::os::unix::fs::{PermissionsExt, lchown, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use super::launch::{self, Grant, Start};
use crate::support::Project;

const ORDINARY_USER: u32 = 65534;
pub const PYTHON: &str = "/usr/bin/python3";

/// Runs its argument, and prints `ok` or the name of the error.
const PROBE: &str = "
import ctypes, errno, fcntl, os, signal, socket, sys
libc = ctypes.CDLL(None, use_errno=True)
def check(result):
    if result < 0: raise OSError(ctypes.get_errno(), 'failed')
    return result
def syscall(x86_64, aarch64, *arguments):
    number = x86_64 if os.uname().machine == 'x86_64' else aarch64
    return check(libc.syscall(number, *(ctypes.c_long(a) if type(a) is int else a for a in arguments)))
try: exec(sys.argv[1])
except OSError as error: print(errno.errorcode.get(error.errno, error))
else: print('ok')
";

/// A Landlock version to go down to, and features to do without.
const SYSTEMS: [(&str, &str); 4] = [
    ("99", ""),
    ("99", "namespaces"),
    ("3", ""),
    ("3", "namespaces,pidfd_getfd"),
];

pub struct World {
    _scratch: tempfile::TempDir,
    pub root: PathBuf,
    user: Option<u32>,
    pub variables: Vec<(&'static str, String)>,
    pub grants: Vec<Grant>,
    pub start: Start,
}

#[derive(Debug, PartialEq)]
pub struct Outcome {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Runs `test` on each system as an ordinary user, and as root too if the tests run as root.
pub fn everywhere(test: impl Fn(&mut World)) {
    for user in [None].into_iter().chain(ordinary_user().map(Some)) {
        for system in SYSTEMS {
            test(&mut World::new(user, system));
        }
    }
}

/// Runs `test` as an ordinary user, on the system with most and the one with least, with `work` as
/// an untrusted repository whose view the commands run in.
pub fn in_a_repository(test: impl Fn(&mut World)) {
    for system in [SYSTEMS[0], SYSTEMS[3]] {
        let mut world = World::new(ordinary_user(), system);
        world.start = Start::InView;
        world.sh_outside("git init -q -b main").prints("");
        test(&mut world);
    }
}

/// Nothing if the tests already run as one.
fn ordinary_user() -> Option<u32> {
    rustix::process::geteuid()
        .is_root()
        .then_some(ORDINARY_USER)
}

/// The compiled shell, where any user can read it.
static COMPILED_SHELL: LazyLock<PathBuf> = LazyLock::new(|| {
    crate::support::tools::prepare();
    let project = Project::outside_git("");
    project.pinfold(&["exec", "true"]).exits(0);
    let shared = project
        .home
        .join(".cache/pinfold/compiled")
        .canonicalize()
        .unwrap();
    let modules = shared
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    for module in modules.filter(|path| {
        path.extension()
            .is_some_and(|extension| extension == "cwasm")
    }) {
        fs::set_permissions(module, fs::Permissions::from_mode(0o644)).unwrap();
    }
    shared
});

impl World {
    fn new(user: Option<u32>, (landlock, without): (&str, &str)) -> Self {
        println!("as {user:?}, with Landlock {landlock} at most, without {without:?}");
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().canonicalize().unwrap();
        let world = Self {
            _scratch: scratch,
            user,
            variables: vec![
                ("PINFOLD_TEST_LANDLOCK", landlock.to_owned()),
                ("PINFOLD_TEST_WITHOUT", without.to_owned()),
                (
                    "PATH",
                    format!(
                        "{}:/usr/local/bin:/usr/bin:/bin",
                        root.join("home/node/bin").display()
                    ),
                ),
                ("HOME", root.join("home").display().to_string()),
                ("TMPDIR", root.join("tmp").display().to_string()),
            ],
            grants: Vec::new(),
            start: Start::Bare,
            root,
        };
        world.own(&world.root);
        for name in ["home/.cache/pinfold/compiled", "tmp", "work", "empty"] {
            world.directory(name);
        }
        world.borrow(Path::new(env!("CARGO_BIN_EXE_pinfold")), "binary");
        for module in COMPILED_SHELL
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().path())
        {
            let link = world
                .path("home/.cache/pinfold/compiled")
                .join(module.file_name().unwrap());
            if module
                .extension()
                .is_some_and(|extension| extension == "cwasm")
            {
                fs::hard_link(&module, &link)
                    .or_else(|_| fs::copy(&module, &link).map(drop))
                    .unwrap();
            }
        }
        world
    }

    /// Wherever the real one is, the ordinary user may not be able to reach it.
    pub fn install_node(&self) {
        let node = Outcome::of(Command::new("node").args(["-p", "process.execPath"])).stdout;
        let prefix = Path::new(node.trim()).ancestors().nth(2).unwrap();
        if !prefix.starts_with("/usr") {
            self.borrow(prefix, "home/.nvm/versions/node/current");
            self.link("home/node", ".nvm/versions/node/current");
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    pub fn own(&self, path: &Path) {
        lchown(path, self.user, self.user).unwrap();
    }

    pub fn directory(&self, name: impl AsRef<Path>) -> PathBuf {
        let mut path = self.root.clone();
        for part in name.as_ref() {
            path.push(part);
            if fs::create_dir(&path).is_ok() {
                self.own(&path);
            }
        }
        path
    }

    fn place(&self, name: &str) -> PathBuf {
        self.directory(Path::new(name).parent().unwrap());
        self.path(name)
    }

    pub fn file(&self, name: &str, text: &str) -> PathBuf {
        let path = self.place(name);
        fs::write(&path, text).unwrap();
        self.own(&path);
        path
    }

    pub fn script(&self, name: &str, text: &str) -> PathBuf {
        let path = self.file(name, &format!("#!/bin/sh\n{text}\n"));
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
        path
    }

    pub fn link(&self, name: &str, target: impl AsRef<Path>) -> PathBuf {
        let path = self.place(name);
        symlink(target, &path).unwrap();
        self.own(&path);
        path
    }

    /// Brings in a file or a tree from where the ordinary user may not be able to reach it.
    pub fn borrow(&self, source: &Path, name: &str) -> PathBuf {
        let path = self.place(name);
        let copy = |how| {
            Command::new("cp")
                .arg(how)
                .args([source, &path])
                .output()
                .unwrap()
        };
        assert!(copy("-alT").status.success() || copy("-aT").status.success());
        path
    }

    pub fn add_to_path(&mut self, entry: &Path) {
        let path = self.variables.iter_mut().find(|(name, _)| *name == "PATH");
        path.unwrap()
            .1
            .insert_str(0, &format!("{}:", entry.display()));
    }

    /// Not confined.
    pub fn command(&self, words: &[&str]) -> Command {
        let mut command = Command::new(words[0]);
        command
            .args(&words[1..])
            .env_clear()
            .envs(self.variables.clone());
        command.current_dir(self.path("work")).stdin(Stdio::null());
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    pub fn confined(&self, words: &[&str]) -> Command {
        let mut command = self.command(&[self.path("binary").to_str().unwrap()]);
        command.args(launch::arguments(self, words));
        command
    }

    pub fn sh(&self, script: &str) -> Outcome {
        match self.start {
            Start::Bare => Outcome::of(&mut self.confined(&["sh", "-c", script])),
            Start::InView => Outcome::of(&mut self.confined(&["eval", script])),
        }
    }

    pub fn sh_outside(&self, script: &str) -> Outcome {
        Outcome::of(&mut self.command(&["sh", "-c", script]))
    }

    pub fn doctor(&self) -> serde_json::Value {
        let mut command = self.command(&[self.path("binary").to_str().unwrap()]);
        let printed = Outcome::of(command.args(["doctor", "--json"])).stdout;
        serde_json::from_str::<serde_json::Value>(&printed).unwrap()["native_tools"].take()
    }

    pub fn has_namespaces(&self) -> bool {
        self.doctor()["namespaces"].as_bool().unwrap()
    }

    pub fn probe(&self, code: &str) -> Outcome {
        Outcome::of(&mut self.confined(&probe(code)))
    }

    #[track_caller]
    pub fn allows(&self, code: &str) {
        let outcome = self.probe(code);
        assert_eq!(outcome.stdout, "ok\n", "{code}: {outcome:?}");
    }

    /// The probe fails with `error`, and works without confinement, so a guard is what stopped it.
    #[track_caller]
    pub fn refuses(&self, code: &str, error: &str) -> Outcome {
        let outcome = self.probe(code);
        assert_eq!(outcome.stdout.trim(), error, "{code}: {outcome:?}");
        let outside = Outcome::of(&mut self.command(&probe(code)));
        assert_eq!(outside.stdout, "ok\n", "not confined, {code}: {outside:?}");
        outcome
    }
}

pub fn probe(code: &str) -> [&str; 5] {
    [PYTHON, "-ISc", PROBE, code, "probe"]
}

impl Outcome {
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        Self {
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }

    #[track_caller]
    pub fn prints(&self, stdout: &str) -> &Self {
        assert_eq!(
            (self.code, self.stdout.as_str()),
            (Some(0), stdout),
            "{self:?}"
        );
        self
    }

    #[track_caller]
    pub fn says(&self, text: &str) -> &Self {
        assert!(self.stderr.contains(text), "no {text:?} in {self:?}");
        self
    }
}

/// A process of the test's own, outside the job.
pub struct Bystander(pub std::process::Child);

impl Drop for Bystander {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
