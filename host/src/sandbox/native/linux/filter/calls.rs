//! System calls that need no look at their arguments.
//!
//! Those in none of these lists and in no rule fail with `ENOSYS`. Among them: `io_uring`, which
//! would bypass this filter; `ptrace`, `process_vm_*` and `pidfd_getfd`; `clone3` and `openat2`,
//! whose flags lie in memory; mounts and namespaces; key rings; System V IPC and message queues;
//! `bpf`, `perf_event_open`, `userfaultfd` and `fanotify`.

use libc::c_long;

// Calls that the C library may be too old to name. They are numbered alike on every architecture.
pub const SYS_FCHMODAT2: c_long = 452;
const SYS_MAP_SHADOW_STACK: c_long = 453;
const SYS_FUTEX_WAKE: c_long = 454;
const SYS_FUTEX_WAIT: c_long = 455;
const SYS_FUTEX_REQUEUE: c_long = 456;

/// Takes names without commas, which rustfmt then leaves several to a line.
macro_rules! calls {
    ($($name:ident)*) => { &[$(libc::$name),*] };
}

/// They act on the caller and its descriptors, only look, or are covered by Landlock.
const HARMLESS: &[c_long] = calls! {
    SYS_read SYS_write SYS_readv SYS_writev SYS_pread64 SYS_pwrite64 SYS_preadv SYS_pwritev
    SYS_preadv2 SYS_pwritev2 SYS_lseek SYS_close SYS_close_range SYS_dup SYS_dup3 SYS_pipe2
    SYS_splice SYS_tee SYS_vmsplice SYS_copy_file_range SYS_readahead SYS_flock SYS_fsync
    SYS_fdatasync SYS_sync SYS_syncfs SYS_ftruncate SYS_truncate

    SYS_fstat SYS_newfstatat SYS_statx SYS_statfs SYS_fstatfs SYS_faccessat SYS_faccessat2
    SYS_readlinkat SYS_getdents64 SYS_getcwd SYS_chdir SYS_fchdir SYS_umask SYS_mkdirat
    SYS_symlinkat SYS_renameat2

    SYS_brk SYS_mmap SYS_munmap SYS_mremap SYS_mprotect SYS_madvise SYS_msync SYS_mincore
    SYS_mlock SYS_mlock2 SYS_munlock SYS_mlockall SYS_munlockall SYS_mbind SYS_get_mempolicy
    SYS_set_mempolicy SYS_membarrier SYS_pkey_alloc SYS_pkey_free SYS_pkey_mprotect SYS_mseal

    SYS_ppoll SYS_pselect6 SYS_epoll_create1 SYS_epoll_ctl SYS_epoll_pwait SYS_epoll_pwait2
    SYS_eventfd2 SYS_signalfd4 SYS_timerfd_create SYS_timerfd_settime SYS_timerfd_gettime
    SYS_inotify_init1 SYS_inotify_rm_watch SYS_futex SYS_futex_waitv SYS_set_robust_list
    SYS_set_tid_address SYS_rseq

    SYS_clock_gettime SYS_clock_getres SYS_clock_nanosleep SYS_nanosleep SYS_gettimeofday SYS_times
    SYS_getitimer SYS_setitimer SYS_timer_create SYS_timer_settime SYS_timer_gettime
    SYS_timer_getoverrun SYS_timer_delete

    SYS_rt_sigaction SYS_rt_sigprocmask SYS_rt_sigreturn SYS_rt_sigpending SYS_rt_sigsuspend
    SYS_rt_sigtimedwait SYS_sigaltstack SYS_restart_syscall

    SYS_exit SYS_exit_group SYS_wait4 SYS_waitid SYS_execveat SYS_pidfd_open SYS_getpid SYS_getppid
    SYS_gettid SYS_getpgid SYS_getsid SYS_getuid SYS_geteuid SYS_getgid SYS_getegid SYS_getresuid
    SYS_getresgid SYS_getgroups SYS_setuid SYS_setgid SYS_setreuid SYS_setregid SYS_setresuid
    SYS_setresgid SYS_setfsuid SYS_setfsgid SYS_setgroups SYS_capget SYS_capset SYS_personality
    SYS_getrusage SYS_getpriority SYS_ioprio_get SYS_sched_yield SYS_sched_getaffinity
    SYS_sched_getparam SYS_sched_getscheduler SYS_sched_getattr SYS_sched_get_priority_max
    SYS_sched_get_priority_min SYS_sched_rr_get_interval SYS_getcpu SYS_uname SYS_sysinfo
    SYS_getrandom SYS_landlock_create_ruleset SYS_landlock_add_rule SYS_landlock_restrict_self

    SYS_accept SYS_accept4 SYS_getsockname SYS_getpeername SYS_getsockopt SYS_recvfrom SYS_recvmsg
    SYS_recvmmsg SYS_shutdown
};

#[cfg(target_arch = "x86_64")]
const HARMLESS_HERE: &[c_long] = calls! {
    SYS_stat SYS_lstat SYS_access SYS_readlink SYS_getdents SYS_mkdir SYS_rmdir SYS_symlink
    SYS_rename SYS_renameat SYS_dup2 SYS_pipe SYS_poll SYS_select SYS_epoll_create SYS_epoll_wait
    SYS_eventfd SYS_signalfd SYS_pause SYS_alarm SYS_time SYS_fork SYS_vfork SYS_getpgrp
    SYS_arch_prctl SYS_getrlimit SYS_setrlimit SYS_sendfile SYS_fadvise64 SYS_inotify_init
    SYS_sync_file_range
};

/// `renameat`, `sendfile`, `sync_file_range`, `getrlimit`, `setrlimit` and `fadvise64`, not all of
/// which `libc` names.
#[cfg(target_arch = "aarch64")]
const HARMLESS_HERE: &[c_long] = &[38, 71, 84, 163, 164, 223];

pub fn harmless() -> Vec<c_long> {
    let recent = [
        SYS_MAP_SHADOW_STACK,
        SYS_FUTEX_WAKE,
        SYS_FUTEX_WAIT,
        SYS_FUTEX_REQUEUE,
    ];
    [HARMLESS, HARMLESS_HERE, &recent].concat()
}

pub const SUPERVISED: &[c_long] = calls! {
    SYS_fchmod SYS_fchmodat SYS_fchown SYS_fchownat SYS_utimensat SYS_linkat SYS_execve SYS_socket
    SYS_connect SYS_bind SYS_listen SYS_inotify_add_watch SYS_setsid SYS_setpgid
};

#[cfg(target_arch = "x86_64")]
pub const SUPERVISED_HERE: &[c_long] = calls! {
    SYS_chmod SYS_chown SYS_lchown SYS_utime SYS_utimes SYS_futimesat SYS_link SYS_unlink
};

#[cfg(target_arch = "aarch64")]
pub const SUPERVISED_HERE: &[c_long] = &[];

/// Landlock does not cover these. Tools are used to file systems that lack them.
pub const EXTENDED_ATTRIBUTES: &[c_long] = calls! {
    SYS_getxattr SYS_lgetxattr SYS_fgetxattr SYS_listxattr SYS_llistxattr SYS_flistxattr
    SYS_setxattr SYS_lsetxattr SYS_fsetxattr SYS_removexattr SYS_lremovexattr SYS_fremovexattr
};

/// Their first argument names a process or a thread.
pub const SIGNALLING: &[c_long] = calls! {
    SYS_tkill SYS_tgkill SYS_rt_sigqueueinfo SYS_rt_tgsigqueueinfo
};

/// Their first argument names a process or a thread, or is zero for the caller.
pub const ADJUSTING: &[c_long] = calls! {
    SYS_prlimit64 SYS_sched_setaffinity SYS_sched_setparam SYS_sched_setscheduler SYS_sched_setattr
};
