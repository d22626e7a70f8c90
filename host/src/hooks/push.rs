//! Reads what git tells the pre-push hook.

use anyhow::Result;

use crate::git::Repository;
use crate::plan::Focus;

/// One focus for each distinct commit that is pushed, and never none, so that jobs with no
/// selection always run. Each line is `LOCAL_REF LOCAL_ID REMOTE_REF REMOTE_ID`.
pub fn pushed_commits(
    input: &[u8],
    remote: Option<&str>,
    repository: &Repository,
) -> Result<Vec<Focus>> {
    let is_id = |id: &&str| {
        id.bytes().all(|digit| digit.is_ascii_hexdigit()) && id.bytes().any(|digit| digit != b'0')
    };
    let (mut seen, mut pushed) = (Vec::new(), Vec::new());
    for line in String::from_utf8_lossy(input).lines() {
        // From the end, since the local name may be any expression, with spaces.
        let [remote_id, _, local_id, ..] = line.rsplit(' ').collect::<Vec<_>>()[..] else {
            continue;
        };
        let commit = Some(local_id)
            .filter(is_id)
            .map(|id| repository.commit_named(id))
            .transpose()?
            .flatten();
        if let Some(commit) = commit.filter(|commit| !seen.contains(commit)) {
            seen.push(commit.clone());
            let known = Some(remote_id).filter(is_id).map(str::to_owned);
            pushed.push(Focus::Push {
                commit,
                remote: remote.map(str::to_owned),
                known,
            });
        }
    }
    Ok(if pushed.is_empty() {
        vec![Focus::Nothing]
    } else {
        pushed
    })
}
