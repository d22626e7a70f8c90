//! Pulls a job's brake when it runs out of time or disk.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::runtime::Handle;
use tokio_util::task::AbortOnDropHandle;

use super::attempt::{Attempt, Stage};
use super::task::Task;
use crate::dirs;
use crate::policy::{Files, Share};
use crate::sandbox::{Brake, Halt};
use crate::units::{ByteSize, TimeSpan};
use crate::view::{Tenancy, disk_usage};
use crate::workflow::Action;

const SHORTEST_PAUSE: Duration = Duration::from_millis(25);

/// No system offers an ordinary user a quota on a directory, so its use is measured again and again.
pub struct DiskWatch {
    limit: ByteSize,
    /// Each with whether it is the user's own.
    directories: Vec<(PathBuf, bool)>,
    /// What they held that the job is not charged for.
    allowance: u64,
    home: Option<PathBuf>,
    /// The job's own part of a hook's budget, and the part for `HOME`.
    shares: Option<(Share, Arc<Share>)>,
}

impl DiskWatch {
    pub fn over(
        attempt: &Attempt<'_>,
        stage: &Stage,
        tenancy: Option<&Tenancy>,
    ) -> Result<Option<Self>> {
        let Stage {
            capabilities,
            directory,
            home,
            exchange,
            ..
        } = stage;
        let Some(limit) = capabilities.limits.disk else {
            return Ok(None);
        };
        let mut watch = Self {
            limit,
            directories: vec![(exchange.scratch().to_owned(), false)],
            allowance: 0,
            home: capabilities.keeps_home.then(|| home.clone()),
            shares: attempt
                .budget()
                .map(|budget| (budget.disk.share(), Arc::clone(&budget.home))),
        };
        let mut of_the_user: Vec<_> = capabilities
            .writable
            .iter()
            .filter(|path| path.is_dir())
            .cloned()
            .collect();
        if capabilities.files != Files::ReadOnlyView {
            match tenancy {
                Some(tenancy) => {
                    watch.allowance = tenancy.placed_bytes();
                    watch.directories.push((tenancy.top(), false));
                }
                None => of_the_user.push(directory.clone()),
            }
        }
        for directory in of_the_user {
            watch.allowance += disk_usage(&directory, true)?;
            watch.directories.push((directory, true));
        }
        Ok(Some(watch))
    }

    fn check(&self, may_have_open_files: bool) -> Result<(), Halt> {
        let mut used = if may_have_open_files {
            self.deleted_but_open()
        } else {
            0
        };
        let measure = |directory, is_users| {
            disk_usage(directory, is_users)
                .map_err(|error| Halt::Fault(format!("cannot measure its use of disk: {error}")))
        };
        for (directory, is_users) in &self.directories {
            used = used.saturating_add(measure(directory, *is_users)?);
        }
        used = used.saturating_sub(self.allowance);
        let in_home = self
            .home
            .as_ref()
            .map(|home| measure(home, false))
            .transpose()?;
        if used.saturating_add(in_home.unwrap_or(0)) > self.limit.0 {
            return Err(Halt::Disk(self.limit));
        }
        let charged = self.shares.as_ref().map_or(Ok(()), |(own, home)| {
            own.set(used)
                .and(in_home.map_or(Ok(()), |bytes| home.set(bytes)))
        });
        charged.map_err(|size| Halt::Budget("disk", size.to_string()))
    }

    /// A deleted file keeps its space for as long as the guest holds it open.
    fn deleted_but_open(&self) -> u64 {
        use std::os::unix::fs::MetadataExt;
        let size = |descriptor: PathBuf| {
            let file = descriptor
                .metadata()
                .ok()
                .filter(|file| file.is_file() && file.nlink() == 0)?;
            let former = descriptor.read_link().ok()?;
            self.directories
                .iter()
                .map(|(directory, _)| directory)
                .chain(&self.home)
                .any(|directory| former.starts_with(directory))
                .then_some(file.len())
        };
        dirs::children(Path::new("/proc/self/fd"))
            .filter_map(size)
            .fold(0, u64::saturating_add)
    }
}

pub struct Watchdog {
    runtime: Handle,
    disk: Option<Arc<DiskWatch>>,
    tasks: Vec<AbortOnDropHandle<()>>,
}

impl Watchdog {
    /// `used` is the part of the job's time that its earlier steps have taken.
    pub fn start(task: &Task<'_>, used: Duration, disk: Option<Arc<DiskWatch>>) -> Self {
        let runtime = task.attempt.run.runtime.clone();
        // The user may take any time over an approval, unless the job itself sets one.
        let is_approval = matches!(task.step.action, Action::Approval(_));
        let clocks = [
            (
                if is_approval {
                    task.attempt.planned.job.limits.time
                } else {
                    task.stage.capabilities.limits.time
                },
                used,
                &task.attempt.brake,
            ),
            (task.step.timeout, Duration::ZERO, &task.brake),
        ];
        let clocks = clocks.into_iter().filter_map(|(limit, used, brake)| {
            Some(runtime.spawn(watch_time(limit?, used, brake.clone())))
        });
        let gauge = disk
            .clone()
            .map(|disk| runtime.spawn(watch_disk(disk, task.brake.clone())));
        Self {
            tasks: clocks.chain(gauge).map(AbortOnDropHandle::new).collect(),
            runtime,
            disk,
        }
    }

    /// Does the job's work on this thread. A job that ends between two measurements is measured too.
    pub fn guard(self, work: impl Future<Output = Result<i32, Halt>>) -> Result<i32, Halt> {
        let code = self.runtime.block_on(work)?;
        drop(self.tasks);
        self.disk.map_or(Ok(()), |disk| disk.check(false))?;
        Ok(code)
    }
}

async fn watch_time(limit: TimeSpan, used: Duration, brake: Brake) {
    tokio::time::sleep(limit.0.saturating_sub(used)).await;
    brake.pull(Halt::Time(limit));
}

async fn watch_disk(disk: Arc<DiskWatch>, brake: Brake) {
    let mut pause = SHORTEST_PAUSE;
    loop {
        tokio::time::sleep(pause).await;
        let (started, disk) = (Instant::now(), Arc::clone(&disk));
        if let Ok(Err(halt)) = tokio::task::spawn_blocking(move || disk.check(true)).await {
            return brake.pull(halt);
        }
        // Measuring takes at most a tenth of one processor, unless that would leave long gaps.
        pause = (started.elapsed() * 9).clamp(SHORTEST_PAUSE, Duration::from_secs(1));
    }
}
