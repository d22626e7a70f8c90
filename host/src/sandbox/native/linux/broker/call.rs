//! One system call that waits for the supervisor: its arguments, its memory, and its answer.

use std::ffi::OsString;
use std::fs::File;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use rustix::io::{Errno, Result};
use rustix::process::Pid;

use super::super::processes::Fields;
use super::super::{checked, errno};

const SYNC_WAKE_UP: libc::c_ulong = 1;
/// Divides every page size, so a read within one such chunk never meets an unmapped page.
const CHUNK: u64 = 512;

#[derive(Clone)]
pub struct Listener(Arc<OwnedFd>);

#[derive(Clone)]
pub struct Call {
    listener: Listener,
    id: u64,
    pub thread: Pid,
    pub number: libc::c_long,
    pub arguments: [u64; 6],
}

pub enum Answer {
    /// The kernel runs the call, reading the tool's memory anew.
    Proceed,
    Value(i64),
    Descriptor {
        file: OwnedFd,
        close_on_exec: bool,
    },
    /// Another thread will answer.
    Later,
}

impl Answer {
    pub const DONE: Self = Self::Value(0);
}

impl Listener {
    pub fn new(listener: OwnedFd) -> Self {
        // From Linux 6.6 on, this hands the CPU straight over, which makes a call much quicker.
        // SAFETY: this request takes a number, not a pointer.
        unsafe {
            libc::ioctl(
                listener.as_raw_fd(),
                libc::SECCOMP_IOCTL_NOTIF_SET_FLAGS,
                SYNC_WAKE_UP,
            )
        };
        Self(Arc::new(listener))
    }

    pub fn next(&self) -> Result<Call> {
        loop {
            // SAFETY: all zeros is a valid value, and the kernel insists on it.
            let mut notice: libc::seccomp_notif = unsafe { std::mem::zeroed() };
            // SAFETY: this request fills in one `seccomp_notif`.
            match unsafe { self.request(libc::SECCOMP_IOCTL_NOTIF_RECV, &mut notice) } {
                // The caller was interrupted, or no caller is left.
                Err(Errno::INTR | Errno::NOENT) if !self.is_deserted() => {}
                Err(error) => return Err(error),
                Ok(_) => {
                    return Ok(Call {
                        listener: self.clone(),
                        id: notice.id,
                        thread: Pid::from_raw(notice.pid as i32).ok_or(Errno::SRCH)?,
                        number: notice.data.nr.into(),
                        arguments: notice.data.args,
                    });
                }
            }
        }
    }

    fn is_deserted(&self) -> bool {
        use rustix::event::{PollFd, PollFlags, Timespec, poll};
        let mut watched = [PollFd::new(&*self.0, PollFlags::empty())];
        let _ = poll(&mut watched, Some(&Timespec::default()));
        watched[0].revents().contains(PollFlags::HUP)
    }

    /// # Safety
    /// `T` must be the type that `request` takes.
    unsafe fn request<T>(&self, request: libc::Ioctl, argument: &mut T) -> Result<i64> {
        // SAFETY: the caller vouches for the type, and the reference for the memory.
        checked(unsafe { libc::ioctl(self.0.as_raw_fd(), request, std::ptr::from_mut(argument)) })
    }
}

impl Call {
    /// An argument of C's type `int`.
    pub fn int(&self, index: usize) -> i32 {
        self.arguments[index] as i32
    }

    /// Fails if the caller has died, and so its id may have been another's when it was last used.
    pub fn confirm(&self) -> Result<()> {
        // SAFETY: this request reads one `u64`.
        unsafe {
            self.listener
                .request(libc::SECCOMP_IOCTL_NOTIF_ID_VALID, &mut { self.id })
        }
        .map(drop)
    }

    pub fn process(&self) -> Result<Pid> {
        let status = Fields::status(self.thread);
        status
            .and_then(|status| status.pid("Tgid"))
            .ok_or(Errno::SRCH)
    }

    pub fn read(&self, address: u64, buffer: &mut [u8]) -> Result<()> {
        let length = buffer.len();
        let [local, remote] = [buffer.as_mut_ptr(), address as *mut u8].map(|start| libc::iovec {
            iov_base: start.cast(),
            iov_len: length,
        });
        // SAFETY: writes only into `buffer`. The kernel checks the other process's address.
        let read =
            unsafe { libc::process_vm_readv(self.thread.as_raw_pid(), &local, 1, &remote, 1, 0) };
        match checked(read as i64) {
            Ok(read) if read as usize == length => Ok(()),
            // Some containers filter that call.
            Err(Errno::PERM | Errno::NOSYS) => {
                let memory = File::open(format!("/proc/{}/mem", self.thread)).map_err(errno)?;
                memory.read_exact_at(buffer, address).or(Err(Errno::FAULT))
            }
            _ => Err(Errno::FAULT),
        }
    }

    pub fn write(&self, address: u64, bytes: &[u8]) -> Result<()> {
        let memory = File::options()
            .write(true)
            .open(format!("/proc/{}/mem", self.thread));
        // The open file stays with the process that it was opened on.
        self.confirm()?;
        (memory.map_err(errno)?.write_all_at(bytes, address)).or(Err(Errno::FAULT))
    }

    pub fn path(&self, index: usize) -> Result<PathBuf> {
        let (mut address, mut bytes) = (self.arguments[index], Vec::new());
        while bytes.len() < libc::PATH_MAX as usize {
            let mut chunk = [0; CHUNK as usize];
            let chunk = &mut chunk[(address % CHUNK) as usize..];
            self.read(address, chunk)?;
            let end = chunk.iter().position(|byte| *byte == 0);
            bytes.extend(&chunk[..end.unwrap_or(chunk.len())]);
            if end.is_some() {
                return Ok(OsString::from_vec(bytes).into());
            }
            address = address.wrapping_add(chunk.len() as u64);
        }
        Err(Errno::NAMETOOLONG)
    }

    /// Gives the tool a copy of `file`, in place of its descriptor `replaced` if there is one.
    pub fn give(&self, file: &OwnedFd, replaced: Option<i32>, close_on_exec: bool) -> Result<i32> {
        let mut request = libc::seccomp_notif_addfd {
            id: self.id,
            flags: replaced.map_or(0, |_| libc::SECCOMP_ADDFD_FLAG_SETFD as u32),
            srcfd: file.as_raw_fd() as u32,
            newfd: replaced.unwrap_or(0) as u32,
            newfd_flags: if close_on_exec {
                libc::O_CLOEXEC as u32
            } else {
                0
            },
        };
        // SAFETY: this request reads one `seccomp_notif_addfd`.
        let added = unsafe {
            self.listener
                .request(libc::SECCOMP_IOCTL_NOTIF_ADDFD, &mut request)
        };
        added.map(|number| number as i32)
    }

    pub fn answer(&self, answer: Result<Answer>) {
        let (val, error, flags) = match answer {
            Ok(Answer::Later) => return,
            Ok(Answer::Descriptor {
                file,
                close_on_exec,
            }) => {
                let given = self.give(&file, None, close_on_exec);
                // Before the tool goes on, so that its `close` is the last one.
                drop(file);
                return self.answer(given.map(|number| Answer::Value(number.into())));
            }
            Ok(Answer::Proceed) => (0, 0, libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32),
            Ok(Answer::Value(value)) => (value, 0, 0),
            Err(errno) => (0, -errno.raw_os_error(), 0),
        };
        let mut response = libc::seccomp_notif_resp {
            id: self.id,
            val,
            error,
            flags,
        };
        // SAFETY: this request reads one `seccomp_notif_resp`. It fails if the caller has died.
        let _ = unsafe {
            self.listener
                .request(libc::SECCOMP_IOCTL_NOTIF_SEND, &mut response)
        };
    }
}
