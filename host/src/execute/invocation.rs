//! Puts a job's files on command lines.

use std::borrow::Cow;

use crate::repo_path::RepoPath;
use crate::sandbox::Halt;

/// Well under any system's limit, and under Linux's for a single argument, in case a script joins
/// the names into one.
const BYTES_FOR_NAMES: usize = 96 * 1024;

/// The name as an argument that no tool takes for an option, a response file or an assignment.
pub fn as_argument(path: &RepoPath) -> Cow<'_, str> {
    let name = path.as_str();
    let first_part = name.split('/').next().unwrap_or(name);
    if name.starts_with(['-', '+', '@', ':']) || first_part.contains('=') {
        format!("./{name}").into()
    } else {
        name.into()
    }
}

/// One batch, which is empty, for a command that takes no files.
pub fn batches(files: &[RepoPath], takes_files: bool) -> Vec<&[RepoPath]> {
    if !takes_files {
        return vec![&[]];
    }
    let (mut batches, mut start, mut bytes) = (Vec::new(), 0, 0);
    for (position, path) in files.iter().enumerate() {
        let cost = path.as_str().len() + "./\0".len() + size_of::<usize>();
        if bytes + cost > BYTES_FOR_NAMES && position > start {
            batches.push(&files[start..position]);
            (start, bytes) = (position, 0);
        }
        bytes += cost;
    }
    batches.push(&files[start..]);
    batches
}

/// Runs every batch, so that every file is judged, and returns the first code that is not zero.
pub async fn run_batches(
    batches: Vec<&[RepoPath]>,
    run: impl AsyncFn(&[RepoPath]) -> Result<i32, Halt>,
) -> Result<i32, Halt> {
    let mut first_failure = 0;
    for batch in batches {
        let code = run(batch).await?;
        if first_failure == 0 {
            first_failure = code;
        }
    }
    Ok(first_failure)
}
