//! The sandbox shell, against the system's bash.

use crate::support::{Project, Started, assert_has};

const FILES: [(&str, &str); 15] = [
    ("notes.txt", "first line  \nsecond line\n\tthird a.b\n"),
    ("names.txt", "carol\nalice\nbob\nalice\n"),
    ("table.csv", "name,size\nlarge,30\nsmall,4\n"),
    (
        "message.txt",
        "feat(ui): add a button\n\n# a comment\nbody\n",
    ),
    ("package.json", "{\n  \"version\": \"1.22.3\"\n}\n"),
    ("crlf.txt", "a\r\nb\r\n"),
    ("no-newline.txt", "one\ntwo"),
    ("empty.txt", ""),
    ("with space.txt", "spaced\n"),
    ("café.txt", "déjà\n"),
    ("lib.sh", "helper() { echo helped; }\n"),
    ("src/a.js", "// TODO: tidy\nconsole.log(1);\n"),
    ("src/b.js", "export {};\n"),
    ("src/app/c.js", "console.log(2);\n"),
    ("src/app/d.ts", "let d;\n"),
];

/// What a script printed to standard output, how it ended, and the files that it left.
fn result_of(snippet: &str, in_sandbox: bool) -> String {
    let script = format!("exec 2>/dev/null\n{snippet}");
    let project = Project::outside_git(&format!(
        "[jobs.job]\nrun = {}",
        serde_json::Value::from(script.as_str())
    ));
    for (path, content) in FILES {
        project.write(path, content);
    }
    project.write_executable("run.sh", "#!/bin/sh\necho \"first is $1\"\nexit 2\n");
    let (printed, code) = if in_sandbox {
        let report = project.run(&["--trust"]);
        let job = report.job("job");
        (job.log(), job.document["exit_code"].as_i64())
    } else {
        let file = project.elsewhere.join("script");
        let mut bash = project
            .write(&file, script)
            .command("bash", &[file.to_str().unwrap()]);
        let finished = Started::new(bash.env("LC_ALL", "C.UTF-8")).finish();
        (finished.stdout, finished.code.map(i64::from))
    };
    let mut files = project.snapshot();
    files.retain(|path, content| {
        !FILES.iter().any(|(name, text)| {
            path == *name && *content == format!("600 {}", text.as_bytes().escape_ascii())
        })
    });
    files.remove(std::path::Path::new("pinfold.toml"));
    format!(
        "{:?}, exit {code:?}, {files:?}",
        printed.trim_end_matches('\n')
    )
}

fn snippets(text: &str) -> Vec<&str> {
    text.trim_end().split("\n\n").collect()
}

#[test]
fn everyday_snippets_do_what_bash_does() {
    let snippets = snippets(include_str!("snippets.txt"));
    assert!(snippets.len() >= 100);
    let differences = snippets.iter().filter_map(|snippet| {
        let (ours, theirs) = (result_of(snippet, true), result_of(snippet, false));
        (ours != theirs).then(|| format!("{snippet}\n  sandbox: {ours}\n  bash:    {theirs}\n"))
    });
    let differences: String = differences.collect();
    assert!(differences.is_empty(), "{differences}");
}

#[test]
fn output_is_streamed_while_the_job_runs() {
    let project = Project::new("");
    let (wait, grant) = project.gate();
    let mut started = project
        .set_job(&format!("{grant}\nrun = '{wait}; echo released'"))
        .start(&["run", "--trust"]);
    started.wait_for_output("[job] waiting");
    project.release();
    assert_has(&started.finish().exits(0).stdout, "[job] released");
}

#[test]
fn a_command_that_the_shell_lacks_is_a_clear_failure_and_never_an_imitation() {
    for command in ["git status", "curl --version", "python3 -V", "./tool.py"] {
        let project = Project::with_job(&format!("isolation = 'strict'\nrun = '{command}'"));
        let report = project
            .write_executable("tool.py", "#!/usr/bin/env python3\nprint(1)\n")
            .run(&[]);
        report
            .job("job")
            .fails("code 127")
            .prints("command not found")
            .was_denied(&["may not start native tools"]);
    }
}

#[test]
fn any_file_name_stays_data_in_the_sandbox_and_outside() {
    let names = [
        "$(touch owned).txt",
        "'; touch owned; '.txt",
        "*.txt",
        "-n.txt",
        "a\"b\\.txt",
        "x=1.txt",
        "new\nline.txt",
    ];
    for place in ["sandbox", "local"] {
        let project = Project::with_job(&format!(
            "runs-on = '{place}'\nfiles = '*.txt'\nrun = 'cat {{files}} \"{{files}}\" | wc -l'"
        ));
        for name in names {
            project.write(name, "line\n");
        }
        assert_eq!(
            project.run(&["--trust"]).job("job").log(),
            format!("{}\n", 2 * names.len())
        );
        assert!(!project.has("owned"));
    }
}

#[test]
fn a_long_list_of_files_runs_in_batches_that_cover_it() {
    for place in ["sandbox", "local"] {
        let project = Project::with_job(&format!(
            "runs-on = '{place}'\nfiles = '*.txt'\nrun = 'set -- {{files}}; echo $#; [ ${{1:0:4}} != 0000 ]'"
        ));
        for number in 0..1500 {
            project.write(format!("{number:04}{}.txt", "x".repeat(200)), "");
        }
        let log = project.run(&["--trust"]).job("job").fails("code 1").log();
        let counts: Vec<usize> = log.lines().map(|line| line.parse().unwrap()).collect();
        assert!(
            counts.len() > 1 && counts.iter().sum::<usize>() == 1500,
            "{counts:?}"
        );
    }
}
