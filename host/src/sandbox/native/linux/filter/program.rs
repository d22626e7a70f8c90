//! Turns rules into a BPF program. Each rule is a block that returns, so no jump needs a label.

use std::mem::offset_of;

use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET,
    BPF_W, c_long, seccomp_data, sock_filter,
};

#[cfg(target_arch = "x86_64")]
const AUDIT_ARCH: u32 = 0xc000_003e;
#[cfg(target_arch = "aarch64")]
const AUDIT_ARCH: u32 = 0xc000_00b7;

#[derive(Clone, Copy)]
pub enum Action {
    Allow,
    /// With this `errno`. Zero makes the call succeed without doing anything.
    Fail(i32),
    Supervise,
}

/// A test of the argument at an index. Only its low half counts, as it does to the kernel for
/// every argument that is tested: the high half could otherwise disguise a value.
#[derive(Clone, Copy)]
pub enum Test {
    Is(usize, u32),
    HasAny(usize, u32),
    HasAll(usize, u32),
}

/// The first case whose tests all hold decides.
pub struct Rule {
    pub call: c_long,
    pub cases: Vec<(Vec<Test>, Action)>,
    pub otherwise: Action,
}

pub fn assemble(rules: &[Rule], allowed: &[c_long]) -> Vec<sock_filter> {
    let mut program = vec![
        // Another ABI numbers its calls differently. The numbers of x32 match nothing below.
        load(offset_of!(seccomp_data, arch)),
        jump(BPF_JEQ, AUDIT_ARCH, 1, 0),
        statement(BPF_RET, libc::SECCOMP_RET_KILL_PROCESS),
        load(offset_of!(seccomp_data, nr)),
    ];
    let mut allowed = allowed.to_vec();
    allowed.sort_unstable();
    // Ranges come first and are few, since the kernel runs the program for each number to load it.
    for range in allowed.chunk_by(|one, next| one + 1 == *next) {
        program.extend([
            jump(BPF_JGT, range[range.len() - 1] as u32, 2, 0),
            jump(BPF_JGE, range[0] as u32, 0, 1),
            finish(Action::Allow),
        ]);
    }
    for rule in rules {
        let cases = rule
            .cases
            .iter()
            .flat_map(|(tests, action)| case(tests, *action));
        let block: Vec<_> = cases.chain([finish(rule.otherwise)]).collect();
        program.push(jump(BPF_JEQ, rule.call as u32, 0, block.len()));
        program.extend(block);
    }
    // As on an older kernel, which programs know how to cope with.
    program.push(finish(Action::Fail(libc::ENOSYS)));
    program
}

fn case(tests: &[Test], action: Action) -> Vec<sock_filter> {
    let argument = |index: usize| load(offset_of!(seccomp_data, args) + 8 * index);
    tests.iter().rev().fold(vec![finish(action)], |rest, test| {
        let check = match *test {
            Test::Is(index, value) => vec![argument(index), jump(BPF_JEQ, value, 0, rest.len())],
            Test::HasAny(index, bits) => vec![argument(index), jump(BPF_JSET, bits, 0, rest.len())],
            Test::HasAll(index, bits) => vec![
                argument(index),
                statement(BPF_ALU | BPF_AND, bits),
                jump(BPF_JEQ, bits, 0, rest.len()),
            ],
        };
        [check, rest].concat()
    })
}

fn finish(action: Action) -> sock_filter {
    let result = match action {
        Action::Allow => libc::SECCOMP_RET_ALLOW,
        Action::Fail(errno) => libc::SECCOMP_RET_ERRNO | errno as u32,
        Action::Supervise => libc::SECCOMP_RET_USER_NOTIF,
    };
    statement(BPF_RET, result)
}

fn load(offset: usize) -> sock_filter {
    statement(BPF_LD | BPF_W | BPF_ABS, offset as u32)
}

fn statement(code: u32, k: u32) -> sock_filter {
    sock_filter {
        code: code as u16,
        jt: 0,
        jf: 0,
        k,
    }
}

fn jump(comparison: u32, value: u32, if_true: usize, if_false: usize) -> sock_filter {
    let distance = |skipped: usize| u8::try_from(skipped).expect("a rule fits in one jump");
    sock_filter {
        jt: distance(if_true),
        jf: distance(if_false),
        ..statement(BPF_JMP | comparison, value)
    }
}
