//! `--database` for `run`, `resume` and `apply`: the run is the workers', and the work tree is here.

use anyhow::Result;

use super::{Exit, project};
use crate::cluster::{self, Receiver};
use crate::launch::Session;
use crate::record::{RunHeader, RunId, RunRecord, RunStatus};
use crate::report::{self, Console, Verbosity, summary};
use crate::signals;
use crate::store::{Database, Records};
use crate::text::actor;
use crate::view::Applied;

pub struct Submit<'a> {
    pub database: &'a Database,
    /// The files that the workflow's file takes in.
    pub further: Vec<String>,
    /// Present if it is resumed.
    pub earlier: Option<RunRecord>,
}

impl Submit<'_> {
    pub fn carry_out(
        self,
        session: &Session<'_>,
        console: Console,
        verbosity: Verbosity,
    ) -> Result<(RunRecord, Exit)> {
        let id = (self.earlier.as_ref()).map_or_else(RunId::generate, |run| run.header.id.clone());
        let run = cluster::submit(
            session,
            &self.further,
            id.clone(),
            self.earlier,
            self.database,
        )?;
        let (database, own) = (self.database.without_tenure(), id.clone());
        let canceller = database.apart();
        signals::on_each(move |count| {
            if count > 1 {
                std::process::exit(Exit::INTERRUPTED.0.into());
            }
            Console::notice("stopping; press Ctrl-C again to leave that to the workers");
            let (mut records, id) = (canceller.clone(), own.clone());
            // The database may be away, and the second signal must still be heard.
            std::thread::spawn(move || <dyn Records>::cancel(&mut records, &id, None, &actor()));
        })?;
        Console::notice(&format!("submitted run {id}"));
        let observer = report::observer(console, &id, verbosity);
        let run = cluster::follow(
            run,
            Receiver::of_submitter(&id, session, &database)?,
            &*observer,
        )?;
        drop(observer);
        console.print(&summary::of_run(&run));
        let exit = session.conclude(&run, run.header.status);
        Ok((run, exit))
    }
}

/// Takes the changes of a run that its submitter did not stay for.
pub fn catch_up(run: &RunHeader, database: &Database, is_dry: bool) -> Result<Applied> {
    anyhow::ensure!(
        project::is_here()?(&run.root),
        "run {} was submitted from {}; go there for its changes",
        run.id,
        run.root.display()
    );
    anyhow::ensure!(
        is_dry || run.status != RunStatus::Running,
        "run {0} is still running; `pinfold wait {0} --database URL` waits for it",
        run.id
    );
    let (setting, mut result) = (project::setting(&run.root)?, Applied::default());
    let mut receiver = Receiver::of_latecomer(&run.id, &setting, database)?;
    for revision in receiver.pending()? {
        result.diff += &revision.diff(&database.depot()?);
        if is_dry {
            result.applied.extend(revision.paths().cloned());
        } else {
            let changes = receiver.receive(revision)?.changes;
            result.applied.extend(changes.applied);
            result
                .conflicts
                .extend(changes.conflicts.into_iter().chain(changes.refused));
        }
    }
    Ok(result)
}
