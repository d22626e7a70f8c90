//! Changes of mode, owner and times, which Landlock does not cover. The supervisor makes them, and
//! only to files in the writable area.

use rustix::fs::{
    AtFlags, CWD, FileType, Mode, Timespec, Timestamps, UTIME_NOW, chmod, chownat, fstat, utimensat,
};
use rustix::io::{Errno, Result};
use rustix::process::{Gid, Uid};

use super::super::filter::SYS_FCHMODAT2;
use super::super::refusal::Refusal;
use super::Broker;
use super::call::{Answer, Call};
use super::place::{Held, LastLink, Place, is_nameless, link_to};

/// How a call names its file. The numbers here and in [`Change`] are positions of arguments.
enum Target {
    Descriptor,
    /// A path, with these `AT_` flags.
    #[cfg(target_arch = "x86_64")]
    Path(i32),
    /// A directory and a path, with these `AT_` flags.
    At(i32),
}

enum Change {
    Mode(usize),
    Owner(usize),
    Times(usize, Precision),
}

enum Precision {
    #[cfg(target_arch = "x86_64")]
    Seconds,
    #[cfg(target_arch = "x86_64")]
    Microseconds,
    Nanoseconds,
}

fn decode(call: &Call) -> Option<(Target, Change)> {
    use {Change::*, Precision::*, Target::*};
    let has_path = call.arguments[1] != 0;
    Some(match call.number {
        libc::SYS_fchmod => (Descriptor, Mode(1)),
        libc::SYS_fchmodat => (At(0), Mode(2)),
        SYS_FCHMODAT2 => (At(call.int(3)), Mode(2)),
        libc::SYS_fchown => (Descriptor, Owner(1)),
        libc::SYS_fchownat => (At(call.int(4)), Owner(2)),
        libc::SYS_utimensat if has_path => (At(call.int(3)), Times(2, Nanoseconds)),
        libc::SYS_utimensat => (Descriptor, Times(2, Nanoseconds)),
        #[cfg(target_arch = "x86_64")]
        number => match number {
            libc::SYS_chmod => (Path(0), Mode(1)),
            libc::SYS_chown => (Path(0), Owner(1)),
            libc::SYS_lchown => (Path(libc::AT_SYMLINK_NOFOLLOW), Owner(1)),
            libc::SYS_utime => (Path(0), Times(1, Seconds)),
            libc::SYS_utimes => (Path(0), Times(1, Microseconds)),
            libc::SYS_futimesat if has_path => (At(0), Times(2, Microseconds)),
            libc::SYS_futimesat => (Descriptor, Times(2, Microseconds)),
            _ => return None,
        },
        #[cfg(not(target_arch = "x86_64"))]
        _ => return None,
    })
}

impl Broker {
    pub(super) fn judge_metadata(&self, call: &Call) -> Option<Result<Answer>> {
        let (target, change) = decode(call)?;
        Some(self.change(call, &target, &change).map(|()| Answer::DONE))
    }

    fn change(&self, call: &Call, target: &Target, change: &Change) -> Result<()> {
        let Held { file, path } = target.hold(call)?;
        call.confirm()?;
        // `touch /dev/null` and the like: nothing depends on them, so they succeed and do nothing.
        let is_device = self.files.devices.iter().any(|device| path == *device);
        if is_device || is_nameless(&path) {
            return Ok(());
        }
        if self.files.is_unwritable(&path) {
            return self
                .reporter
                .refuse(Refusal::Unwritable(path.into()), Errno::PERM);
        }
        if !self.files.may_write(&path) {
            return self
                .reporter
                .refuse(Refusal::Metadata(path.into()), Errno::PERM);
        }
        match change {
            Change::Mode(index) => {
                let mut mode = Mode::from_raw_mode(call.int(*index) as u32);
                match FileType::from_raw_mode(fstat(&file)?.st_mode) {
                    FileType::Symlink => return Err(Errno::OPNOTSUPP),
                    FileType::Directory => {}
                    // Such a program would give the user's rights to whoever runs it later.
                    _ => mode -= Mode::SUID | Mode::SGID,
                }
                chmod(link_to(&file), mode)
            }
            Change::Owner(index) => {
                let id = |index| Some(call.int(index) as u32).filter(|id| *id != u32::MAX);
                let (user, group) = (
                    id(*index).map(Uid::from_raw),
                    id(index + 1).map(Gid::from_raw),
                );
                chownat(&file, "", user, group, AtFlags::EMPTY_PATH)
            }
            Change::Times(index, precision) => {
                let times = precision.read(call, call.arguments[*index])?;
                utimensat(CWD, link_to(&file), &times, AtFlags::empty())
            }
        }
    }
}

impl Target {
    fn hold(&self, call: &Call) -> Result<Held> {
        let (place, flags) = match *self {
            Self::Descriptor if call.int(0) < 0 => return Err(Errno::BADF),
            Self::Descriptor => return Held::descriptor(call, call.int(0)),
            #[cfg(target_arch = "x86_64")]
            Self::Path(flags) => (Place::of(call, None, 0)?, flags),
            Self::At(flags) => (Place::of(call, Some(0), 1)?, flags),
        };
        if flags & libc::AT_EMPTY_PATH != 0 && place.path.as_os_str().is_empty() {
            return Held::descriptor(call, place.from);
        }
        match flags & libc::AT_SYMLINK_NOFOLLOW {
            0 => place.hold(call, LastLink::Followed),
            _ => place.hold(call, LastLink::Kept),
        }
    }
}

impl Precision {
    fn read(&self, call: &Call, address: u64) -> Result<Timestamps> {
        let word = |index: u64| {
            let mut bytes = [0; 8];
            call.read(address.wrapping_add(8 * index), &mut bytes)?;
            Ok::<_, Errno>(i64::from_ne_bytes(bytes))
        };
        let time = |index: u64| {
            let (tv_sec, tv_nsec) = match self {
                _ if address == 0 => (0, UTIME_NOW),
                #[cfg(target_arch = "x86_64")]
                Self::Seconds => (word(index)?, 0),
                #[cfg(target_arch = "x86_64")]
                Self::Microseconds => (word(2 * index)?, word(2 * index + 1)?.saturating_mul(1000)),
                Self::Nanoseconds => (word(2 * index)?, word(2 * index + 1)?),
            };
            Ok::<_, Errno>(Timespec { tv_sec, tv_nsec })
        };
        Ok(Timestamps {
            last_access: time(0)?,
            last_modification: time(1)?,
        })
    }
}
