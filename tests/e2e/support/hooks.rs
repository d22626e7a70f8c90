//! What tests of hooks do with a project.

use super::{Finished, Project, Started};

impl Project {
    /// A repository that has committed this workflow and installed its hooks.
    pub fn hooked(workflow: &str) -> Self {
        let project = Self::new(workflow);
        project.commit_all().pinfold(&["install"]).exits(0);
        project
    }

    /// The same, for one job on pre-commit.
    pub fn on_commit(keys: &str) -> Self {
        Self::hooked(&format!("[jobs.job]\non = 'pre-commit'\n{keys}"))
    }

    pub fn trusted(self) -> Self {
        self.pinfold(&["trust", "--always"]).exits(0);
        self
    }

    pub fn stage(&self, path: &str, content: impl AsRef<[u8]>) -> &Self {
        self.write(path, content)
            .git(&["--literal-pathspecs", "add", "--", path]);
        self
    }

    pub fn start_git(&self, arguments: &[&str]) -> Started {
        Started::new(&mut self.command("git", arguments))
    }

    #[track_caller]
    pub fn try_git(&self, arguments: &[&str]) -> Finished {
        self.start_git(arguments).finish()
    }

    #[track_caller]
    pub fn commit(&self) -> Finished {
        self.try_git(&["commit", "--allow-empty", "--message=work"])
    }

    pub fn staged(&self, path: &str) -> String {
        self.git(&["show", &format!(":{path}")])
    }

    pub fn committed(&self, path: &str) -> String {
        self.git(&["show", &format!("HEAD:{path}")])
    }

    pub fn status(&self) -> String {
        self.git(&["status", "--short"])
    }

    /// Adds a bare repository as `origin`, and pushes what there is without hooks.
    pub fn with_remote(self) -> Self {
        self.git(&["init", "--quiet", "--bare", "../remote.git"]);
        self.git(&["remote", "add", "origin", "../remote.git"]);
        self.git(&[
            "push",
            "--quiet",
            "--no-verify",
            "--set-upstream",
            "origin",
            "main",
        ]);
        self
    }
}

impl Finished {
    /// What the job named `job` printed in a hook.
    pub fn log(&self) -> String {
        self.stderr
            .split_inclusive('\n')
            .filter_map(|line| line.strip_prefix("[job] "))
            .collect()
    }

    #[track_caller]
    pub fn says(self, part: &str) -> Self {
        super::assert_has(&self.all(), part);
        self
    }
}
