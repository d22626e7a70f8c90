//! System calls that are judged by their arguments, or sent to the supervisor.

use libc::{EACCES, ENOPROTOOPT, ENOSYS, ENOTTY, EOPNOTSUPP, EPERM, c_long};

use super::super::support::Features;
use super::calls;
use super::program::Action::{self, Allow, Fail, Supervise};
use super::program::Rule;
use super::program::Test::{self, HasAll, HasAny, Is};

const SET_ID: u32 = libc::S_ISUID | libc::S_ISGID;
const IOPRIO_WHO_PROCESS: u32 = 1;
const F_SETSIG: u32 = 10;
const F_SETOWN_EX: u32 = 15;

fn rule(call: c_long, otherwise: Action) -> Rule {
    Rule {
        call,
        cases: Vec::new(),
        otherwise,
    }
}

impl Rule {
    fn unless(mut self, tests: &[Test], action: Action) -> Self {
        self.cases.push((tests.to_vec(), action));
        self
    }
}

pub fn all(features: Features) -> Vec<Rule> {
    let mut rules = files();
    rules.extend(sockets());
    rules.extend(processes());
    rules.extend(signals(features));
    let supervised = [
        calls::SUPERVISED,
        calls::SUPERVISED_HERE,
        &[calls::SYS_FCHMODAT2],
    ]
    .concat();
    rules.extend(supervised.iter().map(|call| rule(*call, Supervise)));
    rules
}

fn files() -> Vec<Rule> {
    let mut rules = vec![
        open(libc::SYS_openat, 2),
        ioctl(),
        fcntl(),
        rule(libc::SYS_unlinkat, Allow)
            .unless(&[Is(0, libc::AT_FDCWD as u32), Is(2, 0)], Supervise),
        rule(libc::SYS_mknodat, Allow).unless(&[HasAny(2, SET_ID)], Fail(EPERM)),
        // Space reserved past the end of a file escapes the limit on its size.
        rule(libc::SYS_fallocate, Allow)
            .unless(&[HasAny(1, libc::FALLOC_FL_PUNCH_HOLE as u32)], Allow)
            .unless(
                &[HasAny(1, libc::FALLOC_FL_KEEP_SIZE as u32)],
                Fail(EOPNOTSUPP),
            ),
        // Huge pages show in no measurement.
        rule(libc::SYS_memfd_create, Allow).unless(&[HasAny(1, libc::MFD_HUGETLB)], Fail(EPERM)),
    ];
    #[cfg(target_arch = "x86_64")]
    rules.extend([
        open(libc::SYS_open, 1),
        rule(libc::SYS_mknod, Allow).unless(&[HasAny(1, SET_ID)], Fail(EPERM)),
        rule(libc::SYS_creat, Supervise).unless(&[HasAny(1, SET_ID)], Fail(EPERM)),
    ]);
    let attributes = calls::EXTENDED_ATTRIBUTES.iter();
    rules.extend(attributes.map(|call| rule(*call, Fail(EOPNOTSUPP))));
    rules
}

/// Landlock decides what opens. The supervisor adds a few special files, and notes refusals.
fn open(call: c_long, flags: usize) -> Rule {
    let creating = (libc::O_CREAT | (libc::O_TMPFILE & !libc::O_DIRECTORY)) as u32;
    rule(call, Supervise)
        // Neither reading nor writing: Landlock would allow it on any device, for `ioctl`.
        .unless(&[HasAll(flags, 0b11)], Fail(EACCES))
        .unless(
            &[HasAny(flags, creating), HasAny(flags + 1, SET_ID)],
            Fail(EPERM),
        )
        .unless(
            &[HasAny(flags, (libc::O_DIRECTORY | libc::O_PATH) as u32)],
            Allow,
        )
}

/// Many requests change a file that is open only for reading, and some type into a terminal.
fn ioctl() -> Rule {
    macro_rules! requests {
        ($($name:ident)*) => { [$(libc::$name as u32),*] };
    }
    let allowed = requests! {
        TCGETS TCGETS2 TIOCGWINSZ FIONBIO FIONREAD FIOCLEX FIONCLEX TIOCGPGRP TIOCSPGRP TIOCGSID
        TCSETS TCSETSW TCSETSF TCSETS2 TCSETSW2 TCSETSF2 TCFLSH TCSBRK TIOCOUTQ TIOCSWINSZ
        TIOCSCTTY TIOCNOTTY TIOCGPTN TIOCSPTLCK TIOCPKT FICLONE FICLONERANGE FS_IOC_GETFLAGS
        SIOCGIFINDEX SIOCGIFNAME SIOCGIFFLAGS
    };
    let refusing = rule(libc::SYS_ioctl, Fail(ENOTTY));
    (allowed.into_iter())
        .fold(refusing, |rule, request| {
            rule.unless(&[Is(1, request)], Allow)
        })
        // Landlock would refuse it. On this error, libraries open the terminal by its name.
        .unless(&[Is(1, libc::TIOCGPTPEER as u32)], Fail(EPERM))
}

/// A descriptor can be made to signal any process, and a lease stalls others who open its file.
fn fcntl() -> Rule {
    let asynchronous = [Is(1, libc::F_SETFL as u32), HasAny(2, libc::O_ASYNC as u32)];
    let refused = [libc::F_SETOWN, libc::F_SETLEASE, libc::F_NOTIFY].map(|command| command as u32);
    let allowing = rule(libc::SYS_fcntl, Allow).unless(&asynchronous, Fail(EPERM));
    (refused.into_iter().chain([F_SETOWN_EX, F_SETSIG])).fold(allowing, |rule, command| {
        rule.unless(&[Is(1, command)], Fail(EPERM))
    })
}

fn sockets() -> Vec<Rule> {
    // Fast Open connects without `connect`.
    let sending = |call, flags| {
        rule(call, Allow).unless(
            &[HasAny(flags, libc::MSG_FASTOPEN as u32)],
            Fail(EOPNOTSUPP),
        )
    };
    let option = |level: i32, name: i32| [Is(1, level as u32), Is(2, name as u32)];
    vec![
        sending(libc::SYS_sendto, 3),
        sending(libc::SYS_sendmsg, 2),
        sending(libc::SYS_sendmmsg, 3),
        // Streams (1) and sequenced packets (5) go only to their peer.
        rule(libc::SYS_socketpair, Supervise)
            .unless(&[HasAny(1, 0b1010)], Supervise)
            .unless(&[Is(0, libc::AF_UNIX as u32), HasAny(1, 0b0001)], Allow),
        // A source route would send a connection's packets to another address.
        rule(libc::SYS_setsockopt, Allow)
            .unless(
                &option(libc::IPPROTO_IP, libc::IP_OPTIONS),
                Fail(ENOPROTOOPT),
            )
            .unless(
                &option(libc::IPPROTO_IPV6, libc::IPV6_RTHDR),
                Fail(ENOPROTOOPT),
            )
            .unless(
                &option(libc::IPPROTO_IPV6, libc::IPV6_2292PKTOPTIONS),
                Fail(ENOPROTOOPT),
            ),
    ]
}

fn processes() -> Vec<Rule> {
    let namespaces = libc::CLONE_NEWUSER
        | libc::CLONE_NEWNS
        | libc::CLONE_NEWPID
        | libc::CLONE_NEWNET
        | libc::CLONE_NEWIPC
        | libc::CLONE_NEWUTS
        | libc::CLONE_NEWCGROUP;
    // Their first argument says whether the second is a process, a group or a user.
    let prioritising = |call, process: u32| {
        rule(call, Fail(EPERM))
            .unless(&[Is(0, process), Is(1, 0)], Allow)
            .unless(&[Is(0, process)], Supervise)
    };
    let new_listener = libc::SECCOMP_FILTER_FLAG_NEW_LISTENER as u32;
    let mut rules = vec![
        rule(libc::SYS_clone, Allow).unless(&[HasAny(0, namespaces as u32)], Fail(EPERM)),
        // A process that is not dumpable would hide from the supervisor.
        rule(libc::SYS_prctl, Allow).unless(&[Is(0, libc::PR_SET_DUMPABLE as u32)], Fail(0)),
        // A listener of its own could answer in the supervisor's place, were that ever gone.
        rule(libc::SYS_seccomp, Allow).unless(&[HasAny(1, new_listener)], Fail(EPERM)),
        prioritising(libc::SYS_setpriority, 0),
        prioritising(libc::SYS_ioprio_set, IOPRIO_WHO_PROCESS),
    ];
    let adjusting = |call: &c_long| rule(*call, Supervise).unless(&[Is(0, 0)], Allow);
    rules.extend(calls::ADJUSTING.iter().map(adjusting));
    rules
}

fn signals(features: Features) -> Vec<Rule> {
    let (by_id, by_descriptor) = match features.scopes_signals() {
        true => (Allow, Allow),
        false => (Supervise, Fail(ENOSYS)),
    };
    let mut rules = vec![
        // The caller's own group never holds anything but the job's processes.
        rule(libc::SYS_kill, by_id).unless(&[Is(0, 0)], Allow),
        rule(libc::SYS_pidfd_send_signal, by_descriptor),
    ];
    rules.extend(calls::SIGNALLING.iter().map(|call| rule(*call, by_id)));
    rules
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_call_is_decided_twice() {
        let rules = all(Features {
            landlock: 3,
            namespaces: false,
            pidfd_getfd: false,
        });
        let mut decided = calls::harmless();
        decided.extend(rules.iter().map(|rule| rule.call));
        decided.sort_unstable();
        assert_eq!(decided.windows(2).find(|pair| pair[0] == pair[1]), None);
    }
}
