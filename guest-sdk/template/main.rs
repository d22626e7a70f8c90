use pinfold_guest::{Finding, Input, Job, Result, handler};
use serde::{Deserialize, Serialize};

/// The job's `with`.
#[derive(Deserialize, Input)]
struct Options {
    /// The word to look for. The default is TODO.
    word: Option<String>,
}

/// The job's outputs.
#[derive(Serialize)]
struct Summary {
    found: usize,
}

/// Reports each line that has a forbidden word.
#[handler]
fn check(job: &Job, options: Options) -> Result<Summary> {
    let word = options.word.as_deref().unwrap_or("TODO");
    let mut found = 0;
    for path in job.files() {
        let bytes = job.read(path)?;
        for (number, line) in (1..).zip(String::from_utf8_lossy(&bytes).lines()) {
            if let Some(offset) = line.find(word) {
                let finding = Finding::error(format!("remove this {word}"));
                let column = line[..offset].chars().count() + 1;
                job.report(finding.in_file(path).at_line(number).at_column(column));
                found += 1;
            }
        }
    }
    Ok(Summary { found })
}

pinfold_guest::main!();

#[cfg(test)]
mod tests {
    use pinfold_guest::testing::Case;

    #[test]
    fn reports_the_line() {
        let case = Case::new().file("notes.txt", "done\nTODO: more\n");
        let outcome = case.run(super::check);
        assert!(!outcome.passed);
        assert_eq!(outcome.findings[0].line, Some(2));
    }
}
