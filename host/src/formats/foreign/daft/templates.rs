//! daft's `{templates}` and `DAFT_*` variables, as expressions.

use crate::formats::foreign::script::{files_after, fill_in, literal};
use crate::formats::foreign::table::{At, Live, Table, escaped};
use crate::formats::node::Item;
use crate::workflow::{NEW_CLONE, NEW_WORKTREE, Span};

pub const CHANGED_FILES: &str = "{changed_files}";
/// They all name the directory that the job works in.
pub const ROOTS: [&str; 3] = [
    "{worktree_path}",
    "{merge_source_path}",
    "{merge_target_path}",
];

fn expression_for(template: &str, job: &str) -> Option<String> {
    let field = match template {
        "branch" | "worktree_branch" => "branch",
        "worktree_path" | "merge_source_path" | "merge_target_path" => "root",
        "worktree_root" | "source_worktree" => "main_root",
        "worktree_slug" => "slug",
        "repo" => "name",
        "git_dir" => "dir",
        "base_branch" | "default_branch" => "default_branch",
        "repository_url" => "url",
        "remote" | "commit" => template,
        "job_name" => return Some(format!("${{{{ '{}' }}}}", job.replace('\'', "''"))),
        // pinfold never moves a worktree.
        "old_worktree_path" | "old_branch" => return Some(String::new()),
        _ => return None,
    };
    Some(format!("${{{{ git.{field} }}}}"))
}

pub fn script(text: &str, job: &str) -> String {
    fill_in(text, literal, |template, before| match template {
        "changed_files" => Some(files_after(before)),
        _ => expression_for(template, job),
    })
}

pub fn value<'a>(item: Item<'a>, job: &str) -> Option<At<'a, Live>> {
    let text = fill_in(&item.scalar()?, escaped, |template, _| {
        expression_for(template, job)
    });
    Some(At(&item.node.span, Live(text)))
}

fn variables(pairs: &[(&str, &str)], span: &Span) -> Table {
    let add = |table: Table, (name, value): &(&str, &str)| {
        table.with(&format!("DAFT_{name}"), Live((*value).to_owned()))
    };
    pairs.iter().fold(Table::at(span), add)
}

pub fn common_variables(span: &Span) -> Table {
    let pairs = [
        ("COMMAND", "pinfold"),
        ("PROJECT_ROOT", "${{ git.main_root }}"),
        ("SOURCE_WORKTREE", "${{ git.main_root }}"),
        ("WORKTREE_PATH", "${{ git.root }}"),
        ("GIT_DIR", "${{ git.dir }}"),
        ("REMOTE", "${{ git.remote }}"),
        ("BRANCH_NAME", "${{ git.branch }}"),
        ("COMMIT", "${{ git.commit }}"),
    ];
    variables(&pairs, span)
}

pub fn variables_of(hook: &str, span: &Span) -> Table {
    let pairs: &[_] = match hook {
        NEW_CLONE => &[
            ("REPOSITORY_URL", "${{ git.url }}"),
            ("DEFAULT_BRANCH", "${{ git.default_branch }}"),
        ],
        "worktree-pre-create" | NEW_WORKTREE => &[
            ("IS_NEW_BRANCH", "${{ git.is_new_branch }}"),
            ("BASE_BRANCH", "${{ git.default_branch }}"),
        ],
        "worktree-pre-remove" | "worktree-post-remove" => &[("REMOVAL_REASON", "manual")],
        "pre-merge" | "post-merge" => &[
            ("MERGE_SOURCES", "${{ git.to || git.branch }}"),
            ("MERGE_SOURCE_PATH", "${{ git.root }}"),
            ("MERGE_TARGET_BRANCH", "${{ git.from || git.branch }}"),
            ("MERGE_TARGET_PATH", "${{ git.root }}"),
        ],
        _ => &[],
    };
    let mut table = Table::at(span).with("DAFT_HOOK", hook);
    table.extend(variables(pairs, span));
    table
}
