//! Compiles guests ahead, so that no hook waits for it.

use std::collections::BTreeSet;

use anyhow::{Context, Result};

use crate::config::Config;
use crate::dirs;
use crate::execute::Setting;
use crate::plugin::Module;
use crate::repo_path::RepoPath;
use crate::report::Console;
use crate::sandbox::{Brake, Engine, Own, Program};
use crate::text::inert;
use crate::workflow::{Action, Place, Shell, Workflow};

pub fn compile(program: &Program<'_>, engine: &Engine) -> Result<()> {
    let announce = |activity: &str| Console::notice(&inert(activity));
    engine.load(program, &Brake::default(), &announce).map(drop)
}

pub fn compile_module(name: &str, bytes: &[u8], config: &Config, engine: &Engine) -> Result<()> {
    let limits = config.compile;
    compile(
        &Program::Foreign {
            name,
            bytes,
            limits,
        },
        engine,
    )
}

/// Returns whether it is there.
pub fn compile_file(path: &RepoPath, setting: &Setting, engine: &Engine) -> Result<bool> {
    let Ok(file) = dirs::open_regular_below(&setting.checkout.root, path.to_os_string().as_ref())
    else {
        return Ok(false);
    };
    let bytes = Module::bytes_of(file, setting.config.compile.size)
        .with_context(|| format!("cannot use {path}"))?;
    compile_module(&path.to_string(), &bytes, &setting.config, engine).map(|()| true)
}

/// The guests that are not plugins.
pub fn compile_for(workflow: &Workflow, setting: &Setting, engine: &Engine) -> Result<()> {
    let (mut workflows, mut modules) = (vec![workflow], BTreeSet::new());
    while let Some(workflow) = workflows.pop() {
        for job in &workflow.jobs {
            for action in job.actions() {
                match (action, job.place) {
                    (Action::Child(child), _) => workflows.push(&child.workflow),
                    (Action::Wasm { path, .. }, _) => drop(modules.insert(path)),
                    (Action::Builtin(_), Place::Sandbox(_)) => {
                        compile(&Program::Own(Own::Checks), engine)?
                    }
                    (Action::Shell(_), Place::Sandbox(_)) if job.shell == Shell::Builtin => {
                        compile(&Program::Own(Own::Shell), engine)?;
                    }
                    _ => {}
                }
            }
        }
    }
    modules
        .into_iter()
        .try_for_each(|path| compile_file(path, setting, engine).map(drop))
}
