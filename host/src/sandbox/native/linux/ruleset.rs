//! The job's Landlock rules.

use std::ffi::OsStr;
use std::os::fd::OwnedFd;

use anyhow::Result;
use landlock::{
    ABI, Access, AccessFs, AccessNet, BitFlags, CompatLevel, Compatible, PathBeneath, Ruleset,
    RulesetAttr, RulesetCreated, RulesetCreatedAttr, Scope,
};
use rustix::fs::{CWD, FileType, Mode, OFlags, ResolveFlags, fstat, openat2};

use super::plan::{Egress, Files, Outline};

/// Later versions add the right to `ioctl` on devices, and the filter is stricter than that.
const FILE_RIGHTS: ABI = ABI::V3;

pub struct Rules {
    ruleset: RulesetCreated,
    /// A rule is tied to an inode, and `/proc` and `/sys` make new ones for what is not held open.
    held: Vec<OwnedFd>,
}

impl Rules {
    pub fn new(outline: Outline, files: &Files, has_namespaces: bool) -> Result<Self> {
        let all = AccessFs::from_all(FILE_RIGHTS);
        let mut ruleset = Ruleset::default()
            .set_compatibility(CompatLevel::HardRequirement)
            .handle_access(all)?;
        // A second line behind the supervisor, which makes every connection itself.
        if outline.features.scopes_tcp() && outline.egress == Egress::Proxy && !has_namespaces {
            ruleset = ruleset.handle_access(AccessNet::from_all(ABI::V4))?;
        }
        if outline.features.scopes_signals() {
            ruleset = ruleset.scope(Scope::from_all(ABI::V6))?;
        }
        let mut rules = Self {
            ruleset: ruleset.create()?,
            held: Vec::new(),
        };

        for (paths, rights) in [
            (&files.readable, AccessFs::from_read(FILE_RIGHTS)),
            (
                &files.writable,
                all & !(AccessFs::MakeChar | AccessFs::MakeBlock),
            ),
            (&files.devices, AccessFs::ReadFile | AccessFs::WriteFile),
        ] {
            for path in paths {
                rules.allow(path, rights)?;
            }
        }
        // Only the names. The supervisor opens the files in it that a job may see.
        rules.allow("/proc".as_ref(), AccessFs::ReadDir.into())?;
        Ok(rules)
    }

    fn allow(&mut self, path: &OsStr, mut rights: BitFlags<AccessFs>) -> Result<()> {
        // The host resolved the path. If it has gone or gained a symlink since, it opens nothing.
        let flags = OFlags::PATH | OFlags::CLOEXEC;
        let Ok(file) = openat2(CWD, path, flags, Mode::empty(), ResolveFlags::NO_SYMLINKS) else {
            return Ok(());
        };
        if !FileType::from_raw_mode(fstat(&file)?.st_mode).is_dir() {
            rights &= AccessFs::from_file(FILE_RIGHTS);
        }
        (&mut self.ruleset).add_rule(PathBeneath::new(&file, rights))?;
        if (path.as_encoded_bytes()).starts_with(b"/sys") || path == "/proc" {
            self.held.push(file);
        }
        Ok(())
    }

    /// Confines the calling thread and what it starts, for good.
    pub fn enforce(&self) -> Result<()> {
        self.ruleset.try_clone()?.restrict_self()?;
        Ok(())
    }
}
