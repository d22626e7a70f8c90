//! Calls that open, run, link, remove or watch a file.
//!
//! Landlock judges nearly all of them, so they proceed whatever is read here. The path serves to
//! report a refusal, and to offer the few files that no Landlock rule can describe.

use std::path::Path;

use rustix::fs::{Mode, OFlags, inotify, open};
use rustix::io::{Errno, Result};

use super::super::paths::climbs;
use super::super::refusal::Refusal;
use super::call::{Answer, Call};
use super::place::{LastLink, Place, is_nameless, link_to};
use super::{Broker, proc_files};

#[derive(Clone, Copy, PartialEq)]
enum Intent {
    Read,
    Write,
    WriteOrCreate,
}

impl Broker {
    pub(super) fn judge_opening(&mut self, call: &Call) -> Option<Result<Answer>> {
        let place = |from, path| Place::of(call, from, path);
        let judged = match call.number {
            libc::SYS_openat => place(Some(0), 1).map(|place| self.open(call, &place, call.int(2))),
            libc::SYS_unlinkat => place(Some(0), 1).map(|place| self.unlink(call, &place)),
            libc::SYS_linkat => self.link(call, 1, 3),
            libc::SYS_execve => place(None, 0).map(|place| {
                self.note_if_refused(call, &place, Intent::Read);
                Ok(Answer::Proceed)
            }),
            libc::SYS_inotify_add_watch => return Some(self.watch(call)),
            #[cfg(target_arch = "x86_64")]
            libc::SYS_open => place(None, 0).map(|place| self.open(call, &place, call.int(1))),
            #[cfg(target_arch = "x86_64")]
            libc::SYS_creat => {
                let flags = libc::O_CREAT | libc::O_WRONLY | libc::O_TRUNC;
                place(None, 0).map(|place| self.open(call, &place, flags))
            }
            #[cfg(target_arch = "x86_64")]
            libc::SYS_unlink => place(None, 0).map(|place| self.unlink(call, &place)),
            #[cfg(target_arch = "x86_64")]
            libc::SYS_link => self.link(call, 0, 1),
            _ => return None,
        };
        // A path that cannot be read is the kernel's to complain about.
        Some(judged.unwrap_or(Ok(Answer::Proceed)))
    }

    fn open(&mut self, call: &Call, place: &Place, flags: i32) -> Result<Answer> {
        let flags = OFlags::from_bits_retain(flags as u32);
        let intent = match flags {
            _ if flags.contains(OFlags::CREATE) => Intent::WriteOrCreate,
            _ if flags.intersects(OFlags::WRONLY | OFlags::RDWR | OFlags::TRUNC) => Intent::Write,
            _ => Intent::Read,
        };
        let special = match place.path.strip_prefix("/proc") {
            Ok(inside) => proc_files::open(call, inside, flags),
            Err(_) => self.devices.open(&place.path, flags),
        };
        let file = match special {
            Some(file) => file?,
            None if self.note_if_refused(call, place, intent) && self.is_blank(place, intent) => {
                open("/dev/null", OFlags::CLOEXEC, Mode::empty())?
            }
            None => return Ok(Answer::Proceed),
        };
        Ok(Answer::Descriptor {
            file,
            close_on_exec: flags.contains(OFlags::CLOEXEC),
        })
    }

    fn is_blank(&self, place: &Place, intent: Intent) -> bool {
        intent == Intent::Read
            && self
                .files
                .blank
                .iter()
                .any(|name| place.path.ends_with(name))
    }

    fn unlink(&self, call: &Call, place: &Place) -> Result<Answer> {
        if let Some(removed) = self.devices.unlink(&place.path) {
            return removed.map(|()| Answer::DONE);
        }
        if !self.is_plainly_allowed(place, Intent::Write)
            && let Ok(held) = place.hold(call, LastLink::Kept)
        {
            self.note_if_closed(&held.path, Intent::Write, Refusal::Write);
        }
        Ok(Answer::Proceed)
    }

    fn link(&self, call: &Call, old: usize, new: usize) -> Result<Result<Answer>> {
        Ok(
            match self.devices.link(&call.path(old)?, &call.path(new)?) {
                Some(linked) => linked.map(|()| Answer::DONE),
                None => Ok(Answer::Proceed),
            },
        )
    }

    /// Spares most calls the cost of resolving. A symlink may hide a refusal from it.
    fn is_plainly_allowed(&self, place: &Place, intent: Intent) -> bool {
        !climbs(&place.path) && (place.path.is_relative() || self.is_allowed(&place.path, intent))
    }

    fn is_allowed(&self, path: &Path, intent: Intent) -> bool {
        match intent {
            Intent::Read => self.files.may_read(path),
            Intent::Write | Intent::WriteOrCreate => self.files.may_write(path),
        }
    }

    /// Gives whether Landlock is going to refuse.
    fn note_if_refused(&self, call: &Call, place: &Place, intent: Intent) -> bool {
        if self.is_plainly_allowed(place, intent) {
            return false;
        }
        match (place.hold(call, LastLink::Followed), intent) {
            (Ok(held), Intent::Read) => self.note_if_closed(&held.path, intent, Refusal::Read),
            (Ok(held), _) => self.note_if_closed(&held.path, intent, Refusal::Write),
            (Err(Errno::NOENT), Intent::WriteOrCreate) => {
                let parent = Place {
                    path: place.path.parent().unwrap_or(&place.path).to_owned(),
                    from: place.from,
                };
                let held = parent.hold(call, LastLink::Followed);
                held.is_ok_and(|held| self.note_if_closed(&held.path, intent, Refusal::Create))
            }
            (Err(_), _) => false,
        }
    }

    fn note_if_closed(
        &self,
        path: &Path,
        intent: Intent,
        refusal: fn(std::ffi::OsString) -> Refusal,
    ) -> bool {
        if self.is_allowed(path, intent) || is_nameless(path) {
            return false;
        }
        let is_unreported = |entry: &String| match entry.starts_with('/') {
            true => path.starts_with(entry),
            false => path.ancestors().any(|part| part.ends_with(entry)),
        };
        // Tools list each directory above their own, and cope.
        let is_above = |root| Path::new(root).starts_with(path);
        let is_routine = intent == Intent::Read && self.files.writable.iter().any(is_above);
        // The supervisor's `/proc/self` is not the tool's, and no grant would help there.
        if !is_routine
            && !path.starts_with("/proc")
            && !self.files.unreported.iter().any(is_unreported)
        {
            self.reporter.note(match self.files.is_unwritable(path) {
                true => Refusal::Unwritable(path.into()),
                false => refusal(path.into()),
            });
        }
        true
    }

    /// Landlock lets anything be watched, and a watch tells the names in a closed directory.
    fn watch(&mut self, call: &Call) -> Result<Answer> {
        let flags = inotify::WatchFlags::from_bits_retain(call.int(2) as u32);
        let last_link = match flags.contains(inotify::WatchFlags::DONT_FOLLOW) {
            true => LastLink::Kept,
            false => LastLink::Followed,
        };
        let held = Place::of(call, None, 1)?.hold(call, last_link)?;
        if self.note_if_closed(&held.path, Intent::Read, Refusal::Read) {
            return Err(Errno::ACCESS);
        }
        let watcher = self.descriptors.take(call, call.int(0))?;
        let flags = flags - inotify::WatchFlags::DONT_FOLLOW;
        let watch = inotify::add_watch(watcher, link_to(&held.file), flags)?;
        Ok(Answer::Value(watch.into()))
    }
}
