//! Every dialect's file, as editors and other systems save it.

use std::fs;

use crate::support::tools::source_directory;
use crate::support::{Project, assert_lacks};

/// Each with the event that has its jobs.
const SAMPLES: [(&str, &str); 7] = [
    ("pinfold.toml", "pre-commit"),
    ("lefthook.yml", "pre-commit"),
    (".pre-commit-config.yaml", "pre-commit"),
    (".husky/pre-commit", "pre-commit"),
    ("daft.yml", "check"),
    ("kb.yml", "manual"),
    ("wf.toml", "manual"),
];

fn sample(name: &str) -> String {
    fs::read_to_string(source_directory().join("tests/samples").join(name)).unwrap()
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

#[test]
fn any_encoding_and_line_end_gives_the_same_run() {
    for (name, event) in SAMPLES {
        let (project, text) = (Project::new(""), sample(name));
        project.commit_all().stage("a.txt", "text\n");
        let outcome = |bytes: &[u8]| {
            let report = project
                .write(name, bytes)
                .run(&[event, "-f", name, "--trust"])
                .exits(0);
            let jobs = report
                .jobs()
                .map(|job| format!("{} {} {}", job.name(), job.document["status"], job.log()));
            (
                jobs.collect::<String>(),
                report.finished.stderr.contains("Windows-1252"),
            )
        };
        let (clean, _) = outcome(text.as_bytes());
        assert!(clean.contains("\"success\" café\n"), "{name}: {clean}");
        let (marked, of_windows) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
        for bytes in [
            marked.as_bytes(),
            of_windows.as_bytes(),
            &utf16(&format!("\u{feff}{of_windows}"), u16::to_le_bytes),
            &utf16(&marked, u16::to_be_bytes),
        ] {
            assert_eq!(outcome(bytes), (clean.clone(), false), "{name}");
        }
        let legacy: Vec<_> = of_windows
            .chars()
            .map(|character| character as u8)
            .collect();
        assert_eq!(outcome(&legacy), (clean, true), "{name}");
    }
}

#[test]
fn a_key_in_the_wrong_case_or_with_the_wrong_dash_is_named_rightly() {
    for (name, right, wrong) in [
        ("pinfold.toml", "timeout", "TimeOut"),
        ("lefthook.yml", "glob", "GLOB"),
        ("lefthook.yml", "pre-commit", "pre_commit"),
        (".pre-commit-config.yaml", "files", "Files"),
        ("daft.yml", "needs", "Needs"),
        ("kb.yml", "runsOn", "runs_on"),
        ("wf.toml", "retries", "Retries"),
    ] {
        let project = Project::outside_git("");
        project.write(name, sample(name).replace(right, wrong));
        project
            .pinfold(&["validate", "-f", name])
            .says(&format!("did you mean `{right}`"));
    }
}

#[test]
fn no_fixer_damages_a_file_that_is_not_utf_8() {
    let text = "zebra  \r\napple \"é\" \n\n\n";
    let files = [
        (
            "little",
            utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        ),
        ("big", utf16(&format!("\u{feff}{text}"), u16::to_be_bytes)),
        ("unmarked", utf16(text, u16::to_le_bytes)),
        ("binary", b"\x89PNG\r\n\x1a\n\0\0b \n\0a\n\n".to_vec()),
    ];
    for id in [
        "trailing-whitespace",
        "end-of-file-fixer",
        "mixed-line-ending",
        "fix-byte-order-marker",
        "file-contents-sorter",
        "requirements-txt-fixer",
        "double-quote-string-fixer",
        "sort-simple-yaml",
    ] {
        let project = Project::with_job(&format!(
            "uses = 'builtin:{id}'\nfiles = 'data/*'\nown-filter = false"
        ));
        for (name, bytes) in &files {
            project.write(format!("data/{name}"), bytes);
        }
        let before = project.snapshot();
        assert_ne!(project.run(&[]).job("job").document["status"], "skipped");
        assert_eq!(project.snapshot(), before, "{id}");
    }
}

#[test]
fn a_no_break_space_is_named_where_it_breaks_the_syntax() {
    for (name, text) in [
        ("pinfold.toml", "[jobs.job]\nrun =\u{a0}'true'\n"),
        (
            "lefthook.yml",
            "pre-commit:\n  parallel:\u{a0}true\n  piped: false\n",
        ),
    ] {
        let project = Project::new("");
        let validate = |text: &str| {
            project
                .write(name, text)
                .pinfold(&["validate", "-f", name])
                .exits(2)
        };
        validate(text).says("no-break space");
        assert_lacks(
            &validate(&text.replace('\u{a0}', "@")).all(),
            "no-break space",
        );
    }
}
