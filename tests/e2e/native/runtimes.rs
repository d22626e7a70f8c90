//! Everyday things that lean on `/proc`, `/dev`, signals and sockets work as they do outside.

use super::world::{Outcome, World, everywhere};

/// Runs `script` confined and then not, each time after `reset`, and gives the common outcome.
/// A needless denial is a difference too.
#[track_caller]
pub fn same_as_outside(world: &World, reset: &str, script: &str) -> Outcome {
    world.sh_outside(reset).prints("");
    let confined = world.sh(script);

    world.sh_outside(reset).prints("");
    assert_eq!(confined, world.sh_outside(script), "{script}");
    confined
}

#[test]
fn shell_idioms() {
    everywhere(|world| {
        for (script, expected) in [
            (
                "(echo a > /dev/stdout; echo b > /dev/stderr) 2>&1 | cat /dev/stdin",
                "a\nb\n",
            ),
            ("touch /dev/null /dev/stdout | cat", ""),
            ("bash -c 'cat <(echo a) - <<< b'", "a\nb\n"),
            ("yes | head -1; head -c 3 /dev/urandom | wc -c", "y\n3\n"),
            ("mkfifo pipe; echo a > pipe & cat pipe", "a\n"),
            (
                "touch -d @5 a; chmod 751 a; cp -a a b; tar cf t b; rm b; tar xf t; stat -c %a.%Y b",
                "751.5\n",
            ),
            (
                "echo a > f; sed -i s/a/b/ f; install -m 700 f $(mktemp -d); mv f $TMPDIR; cat $TMPDIR/f",
                "b\n",
            ),
            (
                "ps -o comm= -p $$; readlink /proc/self/exe | xargs basename",
                "sh\nreadlink\n",
            ),
            (
                "script -qec 'test -t 0 && echo terminal' /dev/null",
                "terminal\r\n",
            ),
            (
                "for n in $(seq 100); do true | true & : > f; done; wait",
                "",
            ),
        ] {
            same_as_outside(world, "rm -f *", script).prints(expected);
        }
    });
}

#[test]
fn exit_codes_and_failures_to_start_pass_through() {
    everywhere(|world| {
        assert_eq!(world.sh("exit 7").code, Some(7));
        assert_eq!(world.sh("kill -USR1 $$").code, Some(128 + libc::SIGUSR1));
        Outcome::of(&mut world.confined(&["./absent"])).says("No such file or directory");
        let long = "x".repeat(100_000);
        let many = ["sh", "-c", "echo $#", "sh", &long, &long, &long, &long];
        Outcome::of(&mut world.confined(&many)).prints("4\n");
    });
}

#[test]
fn python_multiprocessing() {
    let program = "
import asyncio, multiprocessing
from multiprocessing import shared_memory
if __name__ == '__main__':
    for method in ['fork', 'spawn', 'forkserver']:
        with multiprocessing.get_context(method).Pool(2) as pool: print(pool.map(abs, [-1, -2]))
    with multiprocessing.Manager() as manager: print(manager.list([3]))
    made = shared_memory.SharedMemory(create=True, size=8); made.buf[0] = 4
    found = shared_memory.SharedMemory(made.name); print(found.buf[0]); made.unlink()
    asyncio.run(asyncio.sleep(0))
";
    everywhere(|world| {
        world.file("work/main.py", program);
        let outcome = same_as_outside(world, "true", "/usr/bin/python3 main.py");
        outcome.prints("[1, 2]\n[1, 2]\n[1, 2]\n[3]\n4\n");
    });
}

#[test]
fn node_with_workers_and_children() {
    let program = "
const os = require('os'), { fork } = require('child_process'), threads = require('worker_threads');
if (!threads.isMainThread) threads.parentPort.postMessage('worker');
else if (process.send) { process.send('child'); setInterval(() => {}, 1000); }
else new threads.Worker(__filename).on('message', (first) => {
    const child = fork(__filename).on('message', (second) => {
        console.log(first, second, os.cpus().length > 0 && 'lo' in os.networkInterfaces(), process.memoryUsage().rss > 0);
        child.kill();
    });
});
";
    everywhere(|world| {
        world.install_node();
        world.file("work/main.js", program);
        same_as_outside(world, "true", "node main.js").prints("worker child true true\n");
    });
}
