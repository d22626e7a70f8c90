//! Other processes, terminals and the kernel's wider interfaces; and that a job's processes end.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::Stdio;

use super::launch::{BESIDE, Grant};
use super::world::{Bystander, Outcome, PYTHON, World, everywhere, probe};
use crate::support::wait_until;

/// In a namespace, another process does not even exist.
fn refused_or(world: &World, refused: &'static str, absent: &'static str) -> &'static str {
    if world.has_namespaces() {
        absent
    } else {
        refused
    }
}

/// Has no capabilities, so that it is not those that protect it from a job of root's.
fn bystander(world: &World) -> Bystander {
    let code = "header = (ctypes.c_uint32 * 2)(0x20080522, 0)
check(libc.capset(header, bytes(24))); libc.prctl(0x59616d61, ctypes.c_long(-1))
print(flush=True); signal.pause()";
    let mut command = world.command(&probe(code));
    let mut process = Bystander(
        command
            .process_group(0)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    first_line(&mut process);
    process
}

fn first_line(process: &mut Bystander) -> String {
    let mut lines = BufReader::new(process.0.stdout.as_mut().unwrap()).lines();
    lines.next().unwrap().unwrap()
}

#[test]
fn signals_reach_only_the_jobs_processes() {
    everywhere(|world| {
        let other = bystander(world);
        let (pid, error) = (other.0.id(), refused_or(world, "EPERM", "ESRCH"));
        world.refuses(&format!("os.kill({pid}, signal.SIGCONT)"), error);
        world.refuses(&format!("syscall(234, 131, {pid}, {pid}, 18)"), error);
        world.refuses(&format!("syscall(200, 130, {pid}, 18)"), error);
        world.refuses(&format!("check(libc.sigqueue({pid}, 18, 0))"), error);
        for code in [
            format!("os.killpg({pid}, signal.SIGCONT)"),
            format!("signal.pidfd_send_signal(os.pidfd_open({pid}), signal.SIGCONT)"),
        ] {
            let error = world.probe(&code).stdout;
            assert!(
                ["EPERM", "ESRCH", "ENOSYS"].contains(&error.trim()),
                "{code}: {error}"
            );
            world.refuses(&code, error.trim());
        }
        world.refuses(
            &format!("fcntl.fcntl(os.pipe()[0], fcntl.F_SETOWN, {pid})"),
            "EPERM",
        );
        world.refuses(
            "fcntl.fcntl(os.pipe()[0], fcntl.F_SETFL, os.O_ASYNC)",
            "EPERM",
        );

        world
            .sh("sleep 30 & kill $!; wait $!; echo $?")
            .prints("143\n");
        world.sh("timeout 0.05 sleep 30; echo $?").prints("124\n");
        world.allows(
            "import subprocess; child = subprocess.Popen(['sleep', '30'], start_new_session=True)
os.killpg(child.pid, 15); assert child.wait() == -15",
        );
    });
}

#[test]
fn one_jobs_commands_can_signal_each_other_but_not_the_supervisor() {
    everywhere(|world| {
        let killer = "until [ -s pid ]; do sleep 0.01; done; kill $(cat pid)";
        let both = [
            "sh",
            "-c",
            killer,
            BESIDE,
            "sh",
            "-c",
            "echo $$ > pid; exec sleep 30",
        ];
        assert_eq!(Outcome::of(&mut world.confined(&both)).code, Some(143));
        let supervisor = "int(open('/proc/%d/stat' % os.getppid()).read().split()[3])";
        assert_eq!(
            world.probe(&format!("os.kill({supervisor}, 0)")).stdout,
            "EPERM\n"
        );
    });
}

#[test]
fn another_process_cannot_be_traced_read_or_slowed() {
    everywhere(|world| {
        let other = bystander(world);
        let pid = other.0.id();
        world.refuses(&format!("syscall(101, 117, 0x4206, {pid}, 0, 0)"), "ENOSYS");
        world.refuses(
            &format!("syscall(310, 270, {pid}, 0, 0, 0, 0, 0)"),
            "ENOSYS",
        );
        world.refuses(
            "syscall(438, 438, os.pidfd_open(os.getpid()), 0, 0)",
            "ENOSYS",
        );
        let error = refused_or(world, "EACCES", "ENOENT");
        for name in ["cmdline", "environ", "status", "mem", "fd/0"] {
            world.refuses(&format!("open('/proc/{pid}/{name}')"), error);
        }
        world.refuses(&format!("open('/proc/self/../{pid}/cmdline')"), error);
        world.refuses("open('/proc/self/net/dev')", "EACCES");
        world
            .sh("cat /proc/$$/comm /proc/self/comm")
            .prints("sh\ncat\n");

        let error = refused_or(world, "EPERM", "ESRCH");
        for adjust in [
            "import resource; resource.prlimit(pid, resource.RLIMIT_CORE, (0, 0))",
            "os.setpriority(os.PRIO_PROCESS, pid, 19)",
            "os.sched_setaffinity(pid, os.sched_getaffinity(0))",
        ] {
            world.refuses(&format!("pid = {pid}; {adjust}"), error);
            world.allows(&format!("pid = os.getpid(); {adjust}"));
        }
    });
}

#[test]
fn the_kernels_side_doors_are_shut() {
    everywhere(|world| {
        // Some systems close these to everyone, but never with this error.
        for code in [
            "syscall(425, 425, 1, ctypes.create_string_buffer(120))",
            "syscall(250, 219, 0, -2, 1)",
            "check(libc.unshare(0))",
        ] {
            assert_eq!(world.probe(code).stdout, "ENOSYS\n", "{code}");
            assert_ne!(
                Outcome::of(&mut world.command(&probe(code))).stdout,
                "ENOSYS\n"
            );
        }
        world.refuses(
            "check(libc.shmctl(check(libc.shmget(0, 1, 0o600)), 0, 0))",
            "ENOSYS",
        );
        let clone = |flags| format!("syscall(56, 220, {flags} | 17, 0, 0, 0, 0) or os._exit(0)");
        world.allows(&clone(0));
        assert_eq!(world.probe(&clone(libc::CLONE_NEWUSER)).stdout, "EPERM\n");
        let status = "grep -E '^(CapPrm|CapEff|NoNewPrivs)' /proc/self/status | tr -d '\t0'";
        world.sh(status).prints("CapPrm:\nCapEff:\nNoNewPrivs:1\n");
    });
}

#[cfg(target_arch = "x86_64")]
#[test]
fn a_32_bit_system_call_kills_the_tool() {
    // `getpid`, through the entry whose calls have other numbers.
    let code = "import mmap; page = mmap.mmap(-1, 4096, prot=7); page.write(bytes.fromhex('b814000000cd80c3'))
ctypes.CFUNCTYPE(ctypes.c_int)(ctypes.addressof(ctypes.c_char.from_buffer(page)))()";
    everywhere(|world| assert_eq!(world.probe(code).code, Some(128 + libc::SIGSYS)));
}

#[test]
fn a_tool_cannot_type_into_a_terminal_or_open_one_that_it_did_not_make() {
    let on_a_terminal = "import pty, sys; pty.spawn(sys.argv[1:])";
    everywhere(|world| {
        let confined = |code: &str| {
            let confined = world.confined(&probe(code));
            let mut command = world.command(&[
                PYTHON,
                "-c",
                on_a_terminal,
                "sh",
                "-c",
                "tty > terminal; exec \"$@\"",
                "sh",
            ]);
            let outcome = Outcome::of(
                command
                    .arg(confined.get_program())
                    .args(confined.get_args()),
            );
            outcome.stdout.lines().next().unwrap().to_owned()
        };
        assert_eq!(confined("assert not any(map(os.isatty, range(3)))"), "ok");
        assert_eq!(confined("open('/dev/tty')"), "ENXIO");
        assert_eq!(
            confined("open(open('terminal').read().strip(), 'w')"),
            "EACCES"
        );
        let own = "import pty; pid, ours = pty.fork()\nif pid: os._exit(os.write(1, os.read(ours, 99)) * 0)\n";
        assert_eq!(
            confined(&format!("{own}fcntl.ioctl(0, 0x5412, b'x')")).trim(),
            "ENOTTY"
        );
        assert_eq!(
            confined(&format!("{own}syscall(16, 29, 0, 0x1_0000_5412, b'x')")).trim(),
            "ENOTTY"
        );
        world.allows("ours, terminal = os.openpty(); os.write(ours, b'a\\n'); assert os.read(terminal, 9) == b'a\\n'");
    });
}

/// Holds a lock on `lock` for as long as it lives, in a group of its own and with no parent.
const DETACH: &str =
    "exec 9>lock; flock 9; (setsid sh -c 'trap \"\" TERM HUP; echo > up; exec sleep 60' &)
until [ -e up ]; do sleep 0.01; done; echo detached";

fn is_locked(world: &World) -> bool {
    File::open(world.path("work/lock"))
        .unwrap()
        .try_lock()
        .is_err()
}

fn start(world: &World, script: &str) -> Bystander {
    let mut command = world.confined(&["sh", "-c", script]);
    let mut host = Bystander(command.stdout(Stdio::piped()).spawn().unwrap());
    assert_eq!(first_line(&mut host), "detached");
    host
}

#[test]
fn a_detached_process_ends_with_its_job() {
    everywhere(|world| {
        assert!(start(world, DETACH).0.wait().unwrap().success());
        assert!(!is_locked(world));
    });
}

#[test]
fn a_process_that_keeps_changing_its_id_ends_with_its_job() {
    // One process at a time, and it gives up by itself.
    let code = "import time; lock = open('lock', 'w'); fcntl.flock(lock, fcntl.LOCK_EX); end = time.time() + 8
if os.fork(): time.sleep(0.05); os._exit(0)
while time.time() < end: os.setsid(); os.fork() and os._exit(0)";
    everywhere(|world| {
        let status = world.confined(&probe(code)).status().unwrap();
        assert!(status.success() && !is_locked(world));
    });
}

#[test]
fn every_process_ends_when_the_host_is_killed() {
    everywhere(|world| {
        let mut host = start(world, &format!("{DETACH}; sleep 60"));
        assert!(is_locked(world));
        host.0.kill().unwrap();
        wait_until("the job ends", || !is_locked(world));
    });
}

#[test]
fn killing_the_launcher_only_ends_the_job() {
    everywhere(|world| {
        let mut host = start(world, &format!("{DETACH}; kill -9 $PPID; sleep 60"));
        assert_eq!(host.0.wait().unwrap().code(), Some(137));
        assert!(!is_locked(world));
    });
}

#[test]
fn where_confinement_is_missing_a_tool_needs_trust() {
    everywhere(|world| {
        assert!(world.doctor()["missing"].is_null());
        world.grants = vec![Grant::Variable("PINFOLD_TEST_LANDLOCK", "0".to_owned())];
        world.sh("echo ran").prints("ran\n");
        world
            .variables
            .push(("PINFOLD_TEST_LANDLOCK", "2".to_owned()));
        let reason = "Landlock is at version 2, and version 3 (Linux 6.2) is needed";
        assert_eq!(world.sh("echo ran").says(reason).stdout, "");
        assert_eq!(world.doctor()["missing"], reason);
        world.sh("true").says("pinfold trust");
        world.grants = vec![Grant::Trust];
        world.sh("echo ran").prints("ran\n");
        assert!(start(world, DETACH).0.wait().unwrap().success() && !is_locked(world));
    });
}
