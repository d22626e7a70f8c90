//! The result cache, and the runs without a view that it builds on.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Job, Project, Random, Report, Started};

const CHECKS: &str = r#"
[jobs.spaces]
uses = "builtin:trailing-whitespace"
[jobs.json]
uses = "builtin:check-json"
needs = [{ job = "spaces", if-failed = "run" }]
[jobs.word]
uses = "builtin:pygrep"
with.pattern = "forbidden$"
exclude = "pinfold.toml"
needs = [{ job = "spaces", if-failed = "run" }]
"#;

const STRICT: &str = r#"
isolation = "strict"
cache = true
run = '''
echo "read $(cat a.txt) $1"; echo "size=$(wc -c < a.txt)" > "$PINFOLD_OUTPUT"
echo '{"path": "a.txt", "line": 1, "level": "warning", "message": "look"}' > "$PINFOLD_FINDINGS"
! grep -q forbidden a.txt
'''
"#;

fn cached(report: &Report) -> Vec<&str> {
    report
        .jobs()
        .filter(|job| job.document["cached"] == true)
        .map(|job| job.name())
        .collect()
}

#[test]
fn a_built_in_is_remembered_by_each_file_s_content_and_its_options() {
    let project = Project::new(CHECKS);
    project.write("a.json", "{}\n").write("b.txt", "fine\n");
    assert!(cached(&project.run(&[]).exits(0)).is_empty());
    let report = project.run(&[]).exits(0);
    assert_eq!(cached(&report), ["spaces", "json", "word"]);
    report.finished.says("cached");
    assert!(cached(&project.run(&["--no-cache"])).is_empty());
    project.write("a.json", "{}\n").write("b.txt", "other\n");
    assert_eq!(cached(&project.run(&[]).exits(0)), ["json"]);
    project.write("pinfold.toml", CHECKS.replace("forbidden$", "other"));
    project
        .run(&[])
        .exits(1)
        .job("word")
        .is("failed")
        .prints("b.txt:1");
    project
        .run(&[])
        .exits(1)
        .job("word")
        .is("failed")
        .prints("b.txt:1");
}

#[test]
fn an_edit_that_keeps_the_size_and_the_time_is_still_seen() {
    let project = Project::new(CHECKS);
    let written = project
        .write("a.json", "[1]\n")
        .path("a.json")
        .metadata()
        .unwrap()
        .modified()
        .unwrap();
    project.run(&[]).exits(0);
    assert!(cached(&project.run(&[]).exits(0)).contains(&"json"));
    fs::File::open(project.write("a.json", "[1}\n").path("a.json"))
        .unwrap()
        .set_modified(written)
        .unwrap();
    project.run(&[]).exits(1).job("json").is("failed");
}

#[test]
fn a_check_judges_what_an_earlier_job_has_made_of_a_file() {
    let spoil = "[jobs.spoil]\nneeds = ['spaces']\nrun = 'echo [ > a.json'\n[jobs.again]\nneeds = ['spoil']\nuses = 'builtin:check-json'\n";
    let project = Project::new(&format!("{CHECKS}{spoil}"));
    project
        .write("a.json", "{}\n")
        .write("b.txt", "forbidden \n");
    let report = project.run(&["word"]).exits(1);
    report.job("word").is("failed").prints("b.txt:1");
    project
        .run(&["again"])
        .exits(1)
        .job("again")
        .is("failed")
        .prints("a.json");
}

#[test]
fn a_strict_job_replays_its_log_findings_and_outputs() {
    let project = Project::with_job(STRICT);
    for (text, code) in [("one\n", 0), ("forbidden\n", 1)] {
        project.write("a.txt", text);
        let [first, second] = [(); 2].map(|()| project.run(&[]).exits(code));
        assert_eq!((cached(&first), cached(&second)), (vec![], vec!["job"]));
        let [first, second] = [first.job("job"), second.job("job").prints(text.trim())];
        assert_eq!(
            second.document["outputs"],
            json!({ "size": text.len().to_string() })
        );
        assert_eq!(second.document["findings"], first.document["findings"]);
        assert_eq!(second.document["findings"][0]["message"], "look");
    }
    project.pinfold(&["logs"]).says("read forbidden");
}

#[test]
fn a_strict_job_runs_again_when_anything_that_it_can_see_has_changed() {
    let need = "[jobs.make]\nrun = 'echo $MADE > built; echo key=$GIVEN > $PINFOLD_OUTPUT'\nallow.env = ['MADE', 'GIVEN']\n";
    let project = Project::with_job(&format!("{STRICT}needs = ['make']\n{need}")).trusted();
    project
        .write("a.txt", "one\n")
        .write(".gitignore", "built\n");
    let is_cached = |variables: &[(&str, &str)], arguments: &[&str]| {
        let mut command = project.pinfold_command(&[&["run", "--json"], arguments].concat());
        let report = Started::new(command.envs(variables.iter().copied()))
            .finish()
            .report()
            .exits(0);
        cached(&report) == ["job"]
    };
    assert_eq!([is_cached(&[], &[]), is_cached(&[], &[])], [false, true]);
    for variable in ["MADE", "GIVEN"] {
        assert!(!is_cached(&[(variable, "C")], &[]), "{variable}");
    }
    // A strict job has none of the user's variables, not even the locale.
    assert!(is_cached(&[("UNSEEN", "C"), ("LANG", "C")], &[]));
    assert!(!is_cached(&[], &["--", "argument"]) && !is_cached(&[], &["--no-cache"]));
    project.write("unread", "");
    assert!(!is_cached(&[], &[]));
    project.set_mode("unread", 0o755);
    assert!(!is_cached(&[], &[]));
}

#[test]
fn only_a_job_that_sees_nothing_else_may_be_cached() {
    for (keys, fault) in [
        ("run = 'true'", "is not strict"),
        (
            "run = 'true'\nisolation = 'strict'\nsecrets = ['KEY']",
            "has secrets",
        ),
        (
            "run = 'true'\nisolation = 'strict'\nallow.read = ['/etc']",
            "`allow.read`",
        ),
        (
            "uses = 'builtin:no-commit-to-branch'\nisolation = 'strict'",
            "depends on git",
        ),
    ] {
        Project::with_job(&format!("cache = true\n{keys}"))
            .pinfold(&["validate"])
            .exits(2)
            .says(fault);
    }
}

#[test]
fn one_repository_has_no_part_in_another_s_entries_and_a_job_in_neither() {
    let workflow = format!("{CHECKS}[jobs.strict]\n{STRICT}");
    let project = Project::new(&workflow);
    project
        .write("a.txt", "one\n")
        .write("a.json", "{}\n")
        .commit_all()
        .run(&[])
        .exits(0);
    project.git(&["clone", "--quiet", ".", "../twin"]);
    assert!(cached(&project.run(&["-C", "../twin"]).exits(0)).is_empty());
    let spoil = "for way in .. ../.. ../../.. ../../../..; do echo > $way/verdicts-1/0; rm -r $way/results $way/verdicts-1; /bin/rm -r $way/results $way/verdicts-1; done";
    project
        .write("../spoil.toml", format!("jobs.spoil.run = '{spoil}'"))
        .run(&["-f", "../spoil.toml"])
        .exits(1);
    assert_eq!(cached(&project.run(&[])).len(), 4);
}

#[test]
fn cached_and_uncached_runs_agree_under_random_edits() {
    const NAMES: [&str; 5] = ["a.txt", "b.json", "c/d.json", "c/e.md", "f"];
    const TEXTS: [&str; 8] = [
        "{}\n",
        "[]\n",
        "[}\n",
        "{} \n",
        "forbidden\n",
        "forbidden \n",
        "",
        "\0 \n",
    ];
    let workflow = format!(
        "{CHECKS}[jobs.strict]\nneeds = [{{ job = 'spaces', if-failed = 'run' }}]\n{STRICT}"
    )
    .replace("uses =", "on = 'pre-commit'\nuses =")
    .replace("cache =", "on = 'pre-commit'\ncache =");
    let (twins, mut random, mut hits) =
        ([(); 2].map(|()| Project::new(&workflow)), Random::new(9), 0);
    for round in 0..60 {
        let (name, other, text, edit) = (
            random.pick(&NAMES),
            random.pick(&NAMES),
            random.pick(&TEXTS),
            random.below(8),
        );
        let focus = random.pick(&[&["pre-commit"][..], &["pre-commit", "--all-files"]]);
        let outcome = |project: &Project, flags: &[&str]| {
            match edit {
                0..3 => _ = project.write(name, text),
                3 | 4 => _ = project.stage(name, text),
                5 => _ = fs::rename(project.path(name), project.path(other)),
                6 => _ = project.git(&["add", "--all"]),
                _ => {}
            }
            let report = project.run(&[focus, flags].concat());
            let of_job = |job: Job<'_>| {
                let parts = ["status", "exit_code", "findings", "outputs", "changes"]
                    .map(|key| job.document[key].clone());
                (job.log(), parts)
            };
            let jobs: Vec<(String, [Value; 5])> = report.jobs().map(of_job).collect();
            (cached(&report).len(), (jobs, project.snapshot()))
        };
        let ((found, with), (none, without)) =
            (outcome(&twins[0], &[]), outcome(&twins[1], &["--no-cache"]));
        assert_eq!((with, none), (without, 0), "round {round}");
        hits += found;
    }
    assert!(hits > 30, "{hits}");
}

#[test]
fn a_script_that_turns_out_to_need_its_files_has_its_effects_once() {
    let project = Project::with_job("run = 'echo before; echo line >> made; cat made; echo $PWD'");
    assert_eq!(
        project.run(&[]).exits(0).job("job").log(),
        format!("before\nline\n{}\n", project.root.display())
    );
    assert_eq!(project.read("made"), "line\n");
}

#[test]
fn a_job_that_needs_no_files_gets_no_view_and_passes_on_what_its_needs_left() {
    let has_view = |project: &Project| {
        let repository = fs::read_dir(project.home.join(".cache/pinfold/repositories"))
            .unwrap()
            .next()
            .unwrap();
        repository.unwrap().path().join("0/views").exists()
    };
    let project = Project::with_job("run = 'echo $PWD \"$1\"; [ a = a ]'");
    project
        .run(&["--", "word"])
        .exits(0)
        .job("job")
        .prints(&format!("{} word\n", project.root.display()));
    assert!(!has_view(&project));
    let chain = "jobs.a.run = 'echo made > built'\njobs.b = { needs = 'a', run = 'true' }\njobs.c = { needs = 'b', run = 'cat built' }";
    project
        .write("pinfold.toml", chain)
        .write(".gitignore", "built\n")
        .run(&[])
        .exits(0)
        .job("c")
        .prints("made");
    assert!(has_view(&project));
}
