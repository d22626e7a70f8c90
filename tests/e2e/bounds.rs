//! A workflow file just within each of its limits, and just past it.

use crate::support::Project;

#[track_caller]
fn holds_at(limit: usize, (name, refusal): (&str, &str), text: impl Fn(usize) -> String) {
    let project = Project::outside_git("");
    project
        .write(name, text(limit))
        .pinfold(&["validate", "-f", name])
        .exits(0);
    project
        .write(name, text(limit + 1))
        .pinfold(&["validate", "-f", name])
        .exits(2)
        .says(refusal);
}

fn of_job(keys: &str) -> String {
    format!("[jobs.job]\n{keys}\n")
}

#[test]
fn the_size_of_the_file() {
    holds_at(16 << 20, ("a.toml", "limit of 16MiB"), |size| {
        let text = of_job("run = 'true'");
        format!("{text}#{}", " ".repeat(size - text.len() - 1))
    });
}

#[test]
fn the_number_of_jobs() {
    holds_at(200_000, ("a.toml", "at most 200000 jobs"), |jobs| {
        (0..jobs)
            .map(|number| format!("jobs.j{number}.run = 'true'\n"))
            .collect()
    });
}

#[test]
fn the_cells_of_a_matrix() {
    holds_at(256, ("a.toml", "more than 256 cells"), |cells| {
        of_job(&format!(
            "run = 'true'\nmatrix.n = {:?}",
            Vec::from_iter(0..cells)
        ))
    });
}

#[test]
fn the_steps_of_a_job() {
    holds_at(1000, ("a.toml", "at most 1000 steps"), |steps| {
        of_job(&format!("steps = [{}]", "{ run = 'true' },".repeat(steps)))
    });
}

#[test]
fn nesting_and_aliases_are_refused_however_far_they_go() {
    let (project, deep) = (Project::outside_git(""), |open: &str, close: &str| {
        open.repeat(100_000) + "1" + &close.repeat(100_000)
    });
    let laughs: String = (1..40)
        .map(|level| format!("a{level}: &a{level} [*a{0}, *a{0}]\n", level - 1))
        .collect();
    for (name, text, refusal) in [
        ("lefthook.yml", format!("a: {}", deep("[", "]")), "deep"),
        ("lefthook.yml", format!("a0: &a0 text\n{laughs}"), "4MiB"),
        ("a.toml", format!("a = {}", deep("[", "]")), "recurs"),
        (
            "a.toml",
            of_job(&format!("run = 'true'\nif = '{}'", deep("(", ")"))),
            "deep",
        ),
    ] {
        project
            .write(name, text)
            .pinfold(&["validate", "-f", name])
            .exits(2)
            .says(refusal);
    }
}
