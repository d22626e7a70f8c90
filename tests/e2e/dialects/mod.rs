//! Other tools' files, run as they are.

mod daft;
mod finding;
mod grants;
mod husky;
mod import;
mod kb;
mod keys;
mod lefthook;
mod pre_commit;
mod twins;
mod wf;
mod yaml;

use serde_json::Value;

use crate::support::{Project, Report, Started};

impl Project {
    /// A repository that has committed this file, and has no `pinfold.toml`.
    fn with_file(name: &str, text: &str) -> Self {
        let project = Self::new("");
        std::fs::remove_file(project.path("pinfold.toml")).unwrap();
        project.write(name, text).commit_all();
        project
    }

    fn run_with(&self, variables: &[(&str, &str)], arguments: &[&str]) -> Report {
        let mut command = self.pinfold_command(&[&["run", "--json"], arguments].concat());
        Started::new(command.envs(variables.iter().copied()))
            .finish()
            .report()
    }

    /// Each as `SEVERITY FILE:LINE MESSAGE`.
    fn problems(&self, arguments: &[&str]) -> Vec<String> {
        let document = self
            .pinfold(&[&["validate", "--json"], arguments].concat())
            .json();
        let describe = |problem: &Value| {
            let [severity, file, message] =
                ["severity", "file", "message"].map(|key| problem[key].as_str().unwrap());
            format!("{severity} {file}:{} {message}", problem["line"])
        };
        document["problems"]
            .as_array()
            .unwrap()
            .iter()
            .map(describe)
            .collect()
    }
}
