//! Checks that rest on what git knows: modes, additions, links and the branch.

use std::io;

use crate::checks::facts::{Fact, Facts, Mode};
use crate::checks::options::{OptionError, Options};
use crate::checks::pattern::{Pattern, Subject};
use crate::checks::rule::{Basis, Problem, Rule};
use crate::checks::text;
use crate::checks::tree::Tree;

/// A rule that gives each entry one objection at most.
fn each_entry(
    basis: Basis,
    needs: &'static [Fact],
    objection: impl Fn(&str, &Facts, &mut Tree) -> io::Result<Option<String>> + Send + Sync + 'static,
) -> Rule {
    Rule::new(basis, needs, move |run| {
        for path in run.request.files {
            match objection(path, run.request.facts, &mut run.tree) {
                Ok(None) => {}
                Ok(Some(message)) => run.reject(path, message),
                Err(error) => run.reject(path, format!("cannot be read: {error}")),
            }
        }
    })
}

pub fn large_files(options: &Options) -> Result<Rule, OptionError> {
    let limit: u64 = options
        .single("maxkb")
        .unwrap_or("500")
        .trim()
        .parse()
        .map_err(|_| OptionError::invalid("maxkb", "must be a whole number of KiB"))?;
    let enforce_all = options.flag("enforce-all");
    let needs: &[Fact] = if enforce_all {
        &[Fact::Lfs]
    } else {
        &[Fact::Lfs, Fact::Added]
    };
    Ok(each_entry(
        Basis::FilesAndFacts,
        needs,
        move |path, facts, tree| {
            if facts.lfs.contains(path) || !(enforce_all || facts.added.contains(path)) {
                return Ok(None);
            }
            let size = tree.size(path)?.unwrap_or(0).div_ceil(1024);
            Ok((size > limit).then(|| format!("{size} KiB is over the limit of {limit} KiB")))
        },
    ))
}

/// `None` for what is not a regular file.
fn has_shebang(tree: &mut Tree, path: &str) -> io::Result<Option<bool>> {
    Ok(tree.read_start(path, 2)?.map(|start| start == b"#!"))
}

pub fn executables_have_shebangs() -> Rule {
    each_entry(Basis::FilesAndFacts, &[Fact::Modes], |path, facts, tree| {
        let wrong = facts.mode(path) == Mode::Executable && has_shebang(tree, path)? == Some(false);
        Ok(wrong.then(|| {
            "is executable but has no shebang; add one, or `chmod -x` and stage it".into()
        }))
    })
}

pub fn scripts_are_executable() -> Rule {
    each_entry(Basis::FilesAndFacts, &[Fact::Modes], |path, facts, tree| {
        let wrong = facts.mode(path) == Mode::File && has_shebang(tree, path)? == Some(true);
        Ok(wrong.then(|| "has a shebang but is not executable; `chmod +x` and stage it".into()))
    })
}

pub fn dangling_symlinks() -> Rule {
    each_entry(Basis::Names, &[Fact::Dangling], |path, facts, _| {
        Ok(facts
            .dangling
            .contains(path)
            .then(|| "the symlink leads nowhere".into()))
    })
}

/// A checkout without symlinks makes such files, and an editor may then add a line ending.
pub fn destroyed_symlinks() -> Rule {
    each_entry(
        Basis::FilesAndFacts,
        &[Fact::Modes, Fact::HeadSymlinks],
        |path, facts, tree| {
            let is_file = matches!(facts.mode(path), Mode::File | Mode::Executable);
            let Some(target) = facts.head_symlinks.get(path).filter(|_| is_file) else {
                return Ok(None);
            };
            let longest = target.len() + "\r\n".len();
            let destroyed = tree.read_start(path, longest + 1)?.is_some_and(|content| {
                content.len() <= longest
                    && text::trim_end(&content, text::is_space)
                        == text::trim_end(target.as_bytes(), text::is_space)
            });
            Ok(destroyed.then(|| {
                format!("was a symlink to `{target}`, and is now a file with that text; unstage it")
            }))
        },
    )
}

pub fn new_submodules() -> Rule {
    each_entry(
        Basis::Names,
        &[Fact::Modes, Fact::Added],
        |path, facts, _| {
            let is_new = facts.mode(path) == Mode::Submodule && facts.added.contains(path);
            Ok(is_new.then(|| "new submodules are not allowed".into()))
        },
    )
}

pub fn any_submodules() -> Rule {
    each_entry(Basis::Names, &[Fact::Modes], |path, facts, _| {
        Ok((facts.mode(path) == Mode::Submodule).then(|| "submodules are not allowed".into()))
    })
}

pub fn protected_branches(options: &Options) -> Result<Rule, OptionError> {
    let mut names: Vec<_> = options.list("branch").map(str::to_owned).collect();
    if names.is_empty() {
        names = vec!["main".to_owned(), "master".to_owned()];
    }
    let patterns = options
        .list("pattern")
        .map(|pattern| Pattern::compile(pattern, Subject::Name, false))
        .collect::<Result<Vec<_>, _>>()
        .map_err(|reason| OptionError::invalid("pattern", reason))?;
    Ok(Rule::new(Basis::Names, &[Fact::Branch], move |run| {
        let Some(branch) = &run.request.facts.branch else {
            return;
        };
        // A pattern must match at the start of the name. One that gives up protects the branch.
        let matches =
            |pattern: &Pattern| matches!(pattern.find(branch.as_bytes()), Ok(Some(0)) | Err(_));
        if names.contains(branch) || patterns.iter().any(matches) {
            run.report(
                None,
                Problem::in_file(format!(
                    "the branch `{branch}` is protected; commit to another"
                )),
            );
        }
    }))
}
