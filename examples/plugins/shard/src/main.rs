//! A job generator. The job that calls it needs `generates = "GROUP"`.

use std::cmp::Reverse;
use std::num::NonZero;

use pinfold_guest::{Input, Job, Result, handler, json, literal};
use serde::Deserialize;

#[derive(Deserialize, Input)]
struct Options {
    /// The start of a shell command. Each job adds its files to it.
    command: String,
    /// The most jobs to make.
    shards: NonZero<u8>,
}

#[derive(Clone, Default)]
struct Shard<'a> {
    bytes: u64,
    files: Vec<&'a str>,
}

/// Shares the selected files out among jobs, evenly by size.
#[handler]
fn split(job: &Job, options: Options) -> Result {
    let mut files = Vec::new();
    for path in job.files() {
        files.push((Reverse(job.path(path).metadata()?.len()), path));
    }
    files.sort();
    let mut shards = vec![Shard::default(); files.len().min(options.shards.get().into())];
    for (Reverse(bytes), path) in files {
        if let Some(lightest) = shards
            .iter_mut()
            .min_by_key(|shard| (shard.bytes, shard.files.len()))
        {
            lightest.bytes += bytes;
            lightest.files.push(path);
        }
    }
    for (number, shard) in (1..).zip(shards) {
        // A file's name must become neither shell code nor an option.
        let words = Vec::from_iter(shard.files.iter().map(|path| literal(&format!("./{path}"))));
        let script = format!("{} {}", options.command.trim_end(), words.join(" "));
        job.generate(format!("shard-{number}"), json!({ "run": script }))?;
    }
    Ok(())
}

pinfold_guest::main!();

#[cfg(test)]
mod tests {
    use pinfold_guest::testing::Case;

    use super::*;

    #[test]
    fn a_large_file_gets_a_job_to_itself() {
        let outcome = Case::new()
            .file("a", "1")
            .file("b", "12345")
            .file("c", "12")
            .with(json!({ "command": "wc", "shards": 2 }))
            .run(split);
        let expected = json!({
            "shard-1": { "run": "wc ${{ './b' }}" },
            "shard-2": { "run": "wc ${{ './c' }} ${{ './a' }}" },
        });
        assert_eq!(outcome.jobs, expected);
    }
}
