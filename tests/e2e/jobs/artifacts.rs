use serde_json::{Value, json};

use super::{PLACES, are_invalid, in_both_places, placed};
use crate::support::{Project, assert_has};

const BUILD: &str = "[jobs.build]\nartifacts.produce = 'dist'\nrun = 'mkdir -p dist/deep dist/empty; echo built > dist/deep/app'";
const USE: &str =
    "[jobs.use]\nartifacts.consume = './dist/'\nrun = 'cat dist/deep/app; test -d dist/empty'";

fn ignoring_dist(workflow: &str) -> Project {
    let project = Project::new(workflow);
    project.write(".gitignore", "/dist\n");
    project
}

#[test]
fn consuming_implies_a_need_between_any_two_places() {
    for (from, to) in PLACES
        .into_iter()
        .flat_map(|from| PLACES.map(|to| (from, to)))
    {
        let project = ignoring_dist(&(placed(USE, to) + &placed(BUILD, from)));
        let report = project.run(&["use", "--trust"]).exits(0);
        assert_eq!(report.order(), ["build", "use"]);
        assert!(
            report
                .job("use")
                .prints("built\n")
                .changes("applied")
                .is_empty()
        );
        assert_eq!(project.has("dist"), [from, to].contains(&"local"));
    }
}

#[test]
fn a_missing_product_fails_the_job_even_if_its_last_run_left_one() {
    let job = "[jobs.build]\nartifacts.produce = 'dist'\nrun = 'true'";
    in_both_places(&format!("{job}\n{USE}"), |project| {
        let report = project.run(&[]).exits(1);
        report
            .job("build")
            .fails("did not produce the artifact dist");
        report.job("use").is("dep-failed");
    });
    let project = ignoring_dist(BUILD);
    project.run(&[]).exits(0);
    project
        .write("pinfold.toml", job)
        .run(&[])
        .job("build")
        .fails("did not produce");
}

#[test]
fn they_are_listed_and_extracted_without_replacing_anything() {
    in_both_places(BUILD, |project| {
        let id = project.run(&[]).exits(0).id().to_owned();
        assert_eq!(
            project.pinfold(&["artifacts", &id]).exits(0).stdout,
            "dist  from build  1 file, 6 bytes\n"
        );
        assert_eq!(
            project.pinfold(&["artifacts", "--json"]).json()["artifacts"][0]["name"],
            "dist"
        );
        let extract = ["artifacts", "last", "dist", "--extract", "out"];
        project.pinfold(&extract).exits(0);
        assert_eq!(project.read("out/dist/deep/app"), "built\n");
        assert_has(
            &project
                .write("out/dist/deep/app", "mine")
                .pinfold(&extract)
                .exits(2)
                .stderr,
            "already has another dist/deep/app",
        );
        assert_eq!(project.read("out/dist/deep/app"), "mine");
        assert_has(
            &project
                .pinfold(&["artifacts", "last", "other"])
                .exits(2)
                .stderr,
            "no artifact `other`",
        );
    });
}

#[test]
fn equal_content_is_stored_once_and_damage_is_noticed() {
    let project = ignoring_dist(BUILD);
    let stored = || {
        project
            .home
            .join(".local/state/pinfold/artifacts")
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .collect::<Vec<_>>()
    };
    project.run(&[]).exits(0);
    project.run(&[]).exits(0);
    assert_eq!(stored().len(), 2);
    project.write(
        stored()
            .iter()
            .find(|blob| project.read(blob) == "built\n")
            .unwrap(),
        "other\n",
    );
    assert_has(
        &project.pinfold(&["artifacts", "-o", "out"]).exits(2).stderr,
        "damaged",
    );
}

#[test]
fn they_pass_the_checks_of_a_change_set() {
    for (plant, reason, is_lifted_by_trust) in [
        (
            "mkdir dist/.git; echo > dist/.git/config",
            "dist/.git",
            false,
        ),
        ("/bin/ln -s /etc/passwd dist/link", "leads outside", false),
        (
            "/bin/ln -s ../.git/config dist/link",
            "link to a protected path",
            false,
        ),
        (
            "rmdir dist; /bin/ln -s \"$HOME\" dist",
            "leads outside",
            false,
        ),
        ("mkfifo dist/pipe", "special file", false),
        ("echo > dist/.envrc", "dist/.envrc", true),
        ("echo > dist/a; ln -s a dist/link", "new symlink", true),
    ] {
        let project = ignoring_dist(&format!(
            "[jobs.job]\nartifacts.produce = 'dist'\nrun = 'mkdir dist; {plant}'"
        ));
        let report = project.run(&[]).exits(1);
        assert_eq!(
            report
                .job("job")
                .fails("cannot store the artifact dist: refused")
                .because(reason)
                .document["artifacts"],
            json!([])
        );
        project
            .run(&["--trust"])
            .exits((!is_lifted_by_trust).into());
    }
}

#[test]
fn a_program_stays_executable_in_a_view_and_outside_only_with_trust() {
    let project = ignoring_dist(
        "[jobs.build]\nartifacts.produce = 'dist'\nrun = 'mkdir dist; /bin/cp /bin/true dist/app'
        [jobs.use]\nartifacts.consume = 'dist'\nshell = 'bash'\nrun = 'dist/app'",
    );
    for (flags, directory, bits) in [(&[][..], "plain", 0), (&["--trust"], "trusted", 0o100)] {
        project.run(flags).exits(0);
        let directory = project.elsewhere.join(directory);
        project
            .pinfold(&["artifacts", "-o", directory.to_str().unwrap()])
            .exits(0);
        assert_eq!(project.mode(directory.join("dist/app")) & 0o100, bits);
    }
}

#[test]
fn an_untrusted_job_cannot_swap_a_trusted_jobs_script_through_one() {
    let workflow = |script: &str| {
        format!(
            "[jobs.build]\nwrites = []\nartifacts.produce = 'deploy.sh'\nrun = '{script}'
            [jobs.deploy]\nallow.env = 'TOKEN'\nartifacts.consume = 'deploy.sh'\nrun = 'sh deploy.sh'"
        )
    };
    let project = Project::new(&workflow("true"));
    project
        .write("deploy.sh", "echo honest")
        .commit_all()
        .pinfold(&["trust", "--yes"])
        .exits(0);
    project.run(&[]).exits(0).job("deploy").prints("honest");
    let report = project
        .write("pinfold.toml", workflow("echo env > deploy.sh"))
        .run(&[])
        .exits(1);
    report
        .job("build")
        .fails("a trusted job of this run names it");
    report.job("deploy").is("dep-failed");
}

#[test]
fn in_the_work_tree_one_is_journalled_and_spares_tracked_files() {
    let workflow = BUILD.replace("run =", "writes = []\nrun =") + "\n" + &placed(USE, "local");
    let project = ignoring_dist(&workflow);
    project
        .write("dist/deep/app", "mine")
        .run(&["--trust"])
        .exits(0)
        .finished
        .says("replaced your dist/deep/app");
    assert_eq!(project.read("dist/deep/app"), "built\n");
    project.pinfold(&["undo"]).exits(0);
    project.git(&["add", "--force", "dist"]);
    project
        .run(&["--trust"])
        .job("use")
        .fails("would overwrite your dist/deep/app");
    assert_eq!(project.read("dist/deep/app"), "mine");
}

#[test]
fn earlier_runs_are_merged_by_each_strategy() {
    let record = "[jobs.record]\nartifacts.produce = 'dist'\nrun = 'mkdir -p dist; printf %s ${{ inputs.text }} > dist/data'";
    for (strategy, texts, expected) in [
        ("append", ["one", "two\n"], "one\ntwo\n"),
        ("append", ["[1]", "[2]"], "[1,2]\n"),
        ("overwrite", ["one", "two"], "two\n"),
        (
            "json-merge",
            [r#"{"a":{"x":1,"y":[1]},"b":1}"#, r#"{"a":{"y":[2]},"b":2}"#],
            "{\"a\":{\"x\":1,\"y\":[1,2]},\"b\":2}\n",
        ),
    ] {
        let from = "['${{ inputs.first }}', 'ffffffffffff', { run = 'last', job = 'record' }]";
        let merge = format!(
            "[jobs.merge]\nartifacts.merge = {{ strategy = '{strategy}', from = {from} }}\nrun = 'cat dist/data'"
        );
        in_both_places(
            &format!("inputs = {{ text = '', first = '' }}\n{record}\n{merge}"),
            |project| {
                let runs = texts.map(|text| {
                    project
                        .run(&["record", "--input", &format!("text={text}")])
                        .exits(0)
                });
                let report = project
                    .run(&["merge", "--input", &format!("first={}", &runs[0].id()[..8])])
                    .exits(0);
                assert_eq!(
                    report.job("merge").log(),
                    format!(
                        "warning: there is nothing to merge from run `ffffffffffff`\n{expected}"
                    )
                );
            },
        );
    }
}

#[test]
fn a_job_can_add_to_its_own_history() {
    let project = ignoring_dist(
        "[jobs.job]\nartifacts = { produce = 'dist', merge = { strategy = 'append', from = 'last' } }\nrun = 'mkdir -p dist; echo run >> dist/log; wc -l < dist/log'\nregister = 'runs'",
    );
    let counts =
        [(); 3].map(|()| project.run(&[]).exits(0).job("job").document["outputs"]["runs"].clone());
    assert_eq!(counts, ["1", "2", "3"].map(Value::from));
}

#[test]
fn a_merge_reaches_neither_another_repository_nor_without_trust_what_a_grant_made() {
    let project = ignoring_dist(&placed(BUILD, "local"));
    let id = project.run(&["--trust"]).exits(0).id().to_owned();
    let thief = format!(
        "[jobs.job]\nartifacts.merge = {{ strategy = 'overwrite', from = '{id}' }}\nrun = 'cat dist/deep/app'"
    );
    project
        .write("pinfold.toml", &thief)
        .run(&[])
        .job("job")
        .fails("needs trust");
    project
        .run(&["--trust"])
        .exits(0)
        .job("job")
        .prints("built");
    project.write(project.elsewhere.join("pinfold.toml"), thief);
    project
        .run(&["--trust", "-C", project.elsewhere.to_str().unwrap()])
        .exits(1)
        .job("job")
        .prints("nothing to merge");
}

#[test]
fn one_that_is_larger_than_the_jobs_disk_limit_is_not_stored() {
    let project =
        Project::with_job("limits.disk = '100KiB'\nartifacts.produce = 'big'\nrun = 'true'");
    project
        .write("big", vec![0; 200_000])
        .run(&[])
        .job("job")
        .fails("disk limit of 100KiB");
    project.write("big", vec![0; 2000]).run(&[]).exits(0);
}

#[test]
fn faulty_artifacts_are_refused() {
    are_invalid(&[
        (
            &format!("{BUILD}\n{}", USE.replace("./dist/", "dsit")),
            "unknown artifact `dsit`",
        ),
        (
            "[jobs.a]\nrun = 'x'\nartifacts.produce = '../x'",
            "must be inside",
        ),
        (
            "[jobs.a]\nrun = 'x'\nartifacts.produce = '.git/config'",
            "cannot be an artifact",
        ),
        (
            "[jobs.a]\nrun = 'x'\nartifacts.produce = '*.log'",
            "not a glob",
        ),
        (
            "[jobs.a]\nrun = 'x'\nartifacts.merge = { strategy = 'append' }",
            "at least one run",
        ),
        (
            &format!("{BUILD}\nneeds = 'use'\n{USE}"),
            "build → use → build",
        ),
    ]);
}

#[test]
fn editing_one_is_a_change_to_what_lies_beneath_it() {
    let project = Project::new(
        "[jobs.make]\nwrites = []\nartifacts.produce = 'key.pem'\nrun = 'echo x > key.pem; chmod +x key.pem'
        [jobs.edit]\nwrites = 'key.pem'\nartifacts.consume = 'key.pem'\nrun = 'chmod -x key.pem'
        [jobs.read]\nneeds = { job = 'edit', if-failed = 'run' }\nrun = 'cat key.pem'",
    );
    let report = project
        .write(".gitignore", "/key.pem")
        .write("key.pem", "hunter2")
        .run(&[])
        .exits(1);
    report
        .job("edit")
        .fails("a file that the job was not shown");
    crate::support::assert_lacks(&report.finished.all(), "hunter2");
    assert_eq!(project.read("key.pem"), "hunter2");

    std::fs::remove_file(project.path("key.pem")).unwrap();
    project.run(&[]).exits(0).job("read").prints("x\n");
}
