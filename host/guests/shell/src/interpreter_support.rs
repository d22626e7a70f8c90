//! What `bashkit.patch` calls. This file is compiled inside bashkit, as its module `pinfold`.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::command::CommandAdapter;
use crate::interpreter::pipe::Pipe;
use crate::{Builtin, Command, ExecResult};

/// Set when the host can start native tools for this job.
pub static HAS_TOOLS: AtomicBool = AtomicBool::new(false);

/// Stands for the content of an executable that is no shell script.
pub const PROGRAM: &str = "\x7fprogram";

/// The shell's own commands, and the text and file tools whose built-in form does the real work.
/// Imitations of other programs, and tools that would describe an invented machine, are left out.
const COMMANDS: &str = ". : [ alias awk base32 base64 basename bash bc bg break caller cat cd chmod \
    cksum cmp column comm compgen continue cp cut date dd diff dirname dirs disown du echo egrep env \
    envsubst eval exit expand export expr false fg fgrep find fmt fold getopts grep hash head \
    hexdump iconv install jobs join kill ln local ls mapfile md5sum mkdir mktemp mv nl numfmt od \
    paste popd printenv printf pushd pwd read readarray readlink readonly realpath return rev rm \
    rmdir sed seq set sh sha1sum sha224sum sha256sum sha384sum sha512sum shasum shift shopt shuf \
    sleep sort source split stat strings tac tail tee test timeout times touch tr trap true \
    truncate tsort type umask unalias unexpand uniq unlink unset wait wc which xargs xxd yes";

/// A `const fn`, so that the linker drops the tools that are left out. Every start asks it about
/// each tool, so it bisects the list, which must be in order.
pub const fn is_linked(name: &str) -> bool {
    let (list, name) = (COMMANDS.as_bytes(), name.as_bytes());
    let (mut low, mut high) = (0, list.len());
    while low < high {
        let mut start = (low + high) / 2;
        while start > low && list[start - 1] != b' ' {
            start -= 1;
        }
        let mut end = start;
        while end < list.len() && list[end] != b' ' {
            end += 1;
        }
        let mut same = 0;
        while start + same < end && same < name.len() && list[start + same] == name[same] {
            same += 1;
        }
        match (start + same == end, same == name.len()) {
            (true, true) => return true,
            (false, true) => high = start,
            (false, false) if name[same] < list[start + same] => high = start,
            _ => low = end + 1,
        }
    }
    false
}

const _: () = {
    let mut rest = COMMANDS;
    while !rest.is_empty() {
        let mut length = 0;
        while length < rest.len() && rest.as_bytes()[length] != b' ' {
            length += 1;
        }
        let (name, after) = rest.split_at(length);
        assert!(is_linked(name), "COMMANDS is out of order");
        rest = after.trim_ascii_start();
    }
};

/// Before any other command runs, bashkit reads its input to the end.
pub fn never_reads_stdin(name: &str) -> bool {
    "basename chmod cp date dirname du expr find ln ls mkdir mktemp mv printenv pwd readlink \
     realpath rm rmdir seq stat touch trap type wait which yes"
        .split(' ')
        .any(|command| command == name)
}

/// The next piece of standard input; empty at its end.
pub fn read_process_stdin() -> Vec<u8> {
    let mut chunk = vec![0; 64 * 1024];
    loop {
        match std::io::stdin().read(&mut chunk) {
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => {}
            read => {
                chunk.truncate(read.unwrap_or(0));
                return chunk;
            }
        }
    }
}

/// Whether the executable at `path` is for the kernel to start, and not for this shell to read.
pub fn is_program(path: &Path) -> bool {
    let has_tools = HAS_TOOLS.load(Ordering::Relaxed);
    let mut start = Vec::new();
    let opened = std::fs::File::open(crate::normalize_path(path));
    if opened
        .and_then(|file| file.take(256).read_to_end(&mut start))
        .is_err()
    {
        return has_tools;
    }
    let text = String::from_utf8_lossy(&start);
    let Some(line) = text.strip_prefix("#!").and_then(|rest| rest.lines().next()) else {
        return start.contains(&0);
    };
    let mut words = line
        .split_whitespace()
        .filter_map(|word| word.rsplit('/').next());
    match words.find(|word| !matches!(*word, "env" | "-S")) {
        None | Some("sh" | "bash" | "dash" | "ash") => false,
        Some(interpreter) => has_tools || !is_linked(interpreter),
    }
}

/// Whether a built-in tool has turned its arguments down, before doing anything, where the real
/// one may well take them.
pub fn needs_real_tool(name: &str, result: &ExecResult) -> bool {
    const OF_THE_SHELL: &str = "alias bg cd dirs disown fg hash jobs kill mapfile popd pushd read \
        readarray set shopt trap type umask unalias wait";
    const COMPLAINTS: [&str; 8] = [
        "invalid option",
        "unrecognized option",
        "unknown option",
        "unexpected argument",
        "unknown predicate",
        "not supported",
        "not yet implemented",
        "not a valid UTF-8 text file",
    ];
    HAS_TOOLS.load(Ordering::Relaxed)
        && result.exit_code != 0
        && result.stdout.is_empty()
        && !OF_THE_SHELL.split(' ').any(|command| command == name)
        && COMPLAINTS
            .iter()
            .any(|complaint| result.stderr.contains(complaint))
}

/// Lets the command resolver answer with a command that streams.
pub fn as_builtin(name: &str, command: impl Command + 'static) -> Arc<dyn Builtin> {
    Arc::new(CommandAdapter {
        name: name.to_owned(),
        command: Arc::new(command),
    })
}

/// The pipe that a command's input comes through.
pub struct InputPipe(pub(crate) Arc<Pipe>);

impl InputPipe {
    /// Empty at the end.
    pub async fn read(&self) -> Vec<u8> {
        self.0.read_some().await
    }

    pub fn put_back(&self, bytes: &[u8]) {
        self.0.put_back(bytes);
    }

    /// Whether the next read would block on the job's own standard input.
    pub fn is_at_process_stdin(&self) -> bool {
        self.0.is_at_process_stdin()
    }
}
