//! Reads as much of a run's logs as one page can hold: of a long log, its start and its end.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::dirs::UserDirs;
use crate::record::RunRecord;
use crate::store::log_path;

const MOST_IN_ALL: u64 = 8 << 20;
const MOST_OF_LAST_ATTEMPT: u64 = 256 << 10;
const MOST_OF_EARLIER_ATTEMPTS: u64 = 64 << 10;

pub struct Excerpt {
    pub attempt: u32,
    pub head: String,
    /// The number of bytes between the two.
    pub left_out: u64,
    pub tail: String,
}

struct Claim {
    job: usize,
    attempt: u32,
    path: PathBuf,
    size: u64,
    share: u64,
}

/// For each job, the logs of those attempts that printed something.
pub fn excerpts(dirs: &UserDirs, run: &RunRecord) -> Vec<Vec<Excerpt>> {
    let (mut of_failures, mut of_others) = (Vec::new(), Vec::new());
    for (position, job) in run.jobs.iter().enumerate() {
        let claims = (1..=job.attempts).filter_map(|attempt| {
            let path = log_path(dirs, &run.header.id, position, attempt);
            let size = path.metadata().ok()?.len();
            let most = match attempt == job.attempts {
                true => MOST_OF_LAST_ATTEMPT,
                false => MOST_OF_EARLIER_ATTEMPTS / u64::from(job.attempts - 1),
            };
            (size > 0).then_some(Claim {
                job: position,
                attempt,
                path,
                size,
                share: size.min(most),
            })
        });
        match job.went_wrong() {
            true => of_failures.extend(claims),
            false => of_others.extend(claims),
        }
    }
    let taken = share_out(&mut of_failures, MOST_IN_ALL / 4 * 3);
    share_out(&mut of_others, MOST_IN_ALL - taken);
    let mut claims: Vec<_> = of_failures.into_iter().chain(of_others).collect();
    claims.sort_by_key(|claim| claim.attempt);
    let mut excerpts: Vec<_> = run.jobs.iter().map(|_| Vec::new()).collect();
    for claim in claims {
        // A log that cannot be read is one of which everything is left out.
        let (head, tail) = ends_of(&claim.path, claim.size, claim.share).unwrap_or_default();
        excerpts[claim.job].push(Excerpt {
            attempt: claim.attempt,
            left_out: claim.size - (head.len() + tail.len()) as u64,
            head: String::from_utf8_lossy(&head).into_owned(),
            tail: String::from_utf8_lossy(&tail).into_owned(),
        });
    }
    excerpts
}

/// Short logs stay whole, and the long ones get equal shares of the rest. Returns the sum.
fn share_out(claims: &mut [Claim], room: u64) -> u64 {
    claims.sort_by_key(|claim| claim.share);
    let mut taken = 0;
    for (others, claim) in (0..claims.len() as u64).rev().zip(claims) {
        claim.share = claim.share.min((room - taken) / (others + 1));
        taken += claim.share;
    }
    taken
}

/// Cut at the ends of lines, where there are any.
fn ends_of(path: &Path, size: u64, share: u64) -> io::Result<(Vec<u8>, Vec<u8>)> {
    let file = File::open(path)?;
    let read = |start: u64, length: u64| {
        let mut bytes = vec![0; length as usize];
        file.read_exact_at(&mut bytes, start).map(|()| bytes)
    };
    if size <= share {
        return Ok((read(0, size)?, Vec::new()));
    }
    let of_tail = share - share / 4;
    let (mut head, mut tail) = (read(0, share / 4)?, read(size - of_tail, of_tail)?);
    let is_newline = |byte: &u8| *byte == b'\n';
    if let Some(last) = head.iter().rposition(is_newline) {
        head.truncate(last + 1);
    }
    let first = tail.iter().position(is_newline);
    if let Some(first) = first.filter(|first| first + 1 < tail.len()) {
        tail.drain(..=first);
    }
    Ok((head, tail))
}
