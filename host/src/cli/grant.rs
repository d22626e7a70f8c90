//! Finds the job that `pinfold trust --job` means.

use anyhow::{Result, bail};

use crate::report::Console;
use crate::text::{list, nearest};
use crate::workflow::{JobName, Workflow};

/// Leaves the workflow with that job alone, or the cells of that matrix, and returns its name.
pub fn keep_only(name: &str, workflow: &mut Workflow) -> Result<JobName> {
    let names = || workflow.jobs.iter().map(|job| job.written_name().as_str());
    if !names().any(|known| known == name) {
        match nearest(name, names()) {
            Some(near) => bail!("there is no job `{name}`; did you mean `{near}`?"),
            None => bail!("there is no job `{name}`; the jobs are: {}", list(names())),
        }
    }
    let name = JobName::new(name);
    let namesakes: Vec<_> = workflow
        .jobs
        .iter()
        .filter(|job| job.label.as_ref() == Some(&name))
        .collect();
    if !namesakes.is_empty() {
        let others = list(namesakes.iter().map(|job| &job.name));
        Console::notice(&format!(
            "other jobs go by that name too, and are not meant: {others}"
        ));
    }
    workflow.jobs.retain(|job| *job.written_name() == name);
    Ok(name)
}
