//! Where pinfold departs from the reference on purpose, and the checks that have no reference.

use super::reference;
use super::repository::{Repository, check_file};

/// The exit code and the file afterwards: pinfold's, then the reference's.
fn both(id: &str, args: &[&str], name: &str, content: impl AsRef<[u8]>) -> [(i32, Vec<u8>); 2] {
    let (report, bytes) = check_file(id, args, name, &content);
    let theirs = Repository::new();
    theirs.write(name, content);
    let answers = reference::run_on_each(theirs.path(), id, args, &[name.to_owned()]);
    [
        (report.exit_code, bytes),
        (answers[0].exit_code, theirs.read(name)),
    ]
}

#[track_caller]
fn differs(id: &str, args: &[&str], name: &str, content: impl AsRef<[u8]>, expected: (i32, &[u8])) {
    let [ours, theirs] = both(id, args, name, content);
    assert_eq!(
        (ours.0, ours.1.escape_ascii().to_string()),
        (expected.0, expected.1.escape_ascii().to_string()),
        "{id}"
    );
    assert_ne!(ours, theirs, "{id} now agrees with the reference");
}

#[test]
fn no_fixer_touches_wide_or_binary_files() {
    let text = "b = \"\u{0A20}\u{2020}\" \r\n\na \n\n";
    let contents: [Vec<u8>; 6] = [
        format!("\u{FEFF}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.chars()
            .flat_map(|c| u32::from(c).to_le_bytes())
            .collect(),
        "\u{FEFF}\u{0A20}\u{2020}"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect(),
        format!("\u{FEFF}{}\0", text.repeat(100)).into_bytes(),
        b"\x89PNG \r\n\x1A\n\xFF ".to_vec(),
    ];
    for (id, args, name) in [
        ("trailing-whitespace", &[][..], "a.txt"),
        ("end-of-file-fixer", &[], "a.txt"),
        ("mixed-line-ending", &["--fix=lf"], "a.txt"),
        ("mixed-line-ending", &["--fix=no"], "a.txt"),
        ("fix-byte-order-marker", &[], "a.txt"),
        ("file-contents-sorter", &[], "a.txt"),
        ("sort-simple-yaml", &[], "a.yaml"),
        ("requirements-txt-fixer", &[], "requirements.txt"),
        ("double-quote-string-fixer", &[], "a.py"),
    ] {
        for content in &contents {
            let (report, after) = check_file(id, args, name, content);
            assert_eq!((report.exit_code, &after), (0, content), "{id}");
        }
    }
    differs(
        "end-of-file-fixer",
        &[],
        "a.txt",
        &contents[0],
        (0, &contents[0]),
    );
}

#[test]
fn chars_never_splits_a_character() {
    differs(
        "trailing-whitespace",
        &["--chars=\u{A0}"],
        "a.txt",
        "à\u{A0}\n",
        (1, "à\n".as_bytes()),
    );
    let shift_jis = b"\x95\x5C\n";
    differs(
        "trailing-whitespace",
        &["--chars=\\"],
        "a.txt",
        shift_jis,
        (0, shift_jis),
    );
}

#[test]
fn sorters_keep_the_byte_order_mark_in_front() {
    for (id, name, before, after) in [
        ("file-contents-sorter", "a.txt", "b\na\n", "a\nb\n"),
        (
            "requirements-txt-fixer",
            "requirements.txt",
            "b\na\n",
            "a\nb\n",
        ),
        (
            "sort-simple-yaml",
            "a.yaml",
            "b: 1\n\na: 1\n",
            "a: 1\n\nb: 1\n",
        ),
    ] {
        differs(
            id,
            &[],
            name,
            format!("\u{FEFF}{before}"),
            (1, format!("\u{FEFF}{after}").as_bytes()),
        );
    }
}

#[test]
fn sorters_take_what_the_reference_rejects() {
    differs(
        "file-contents-sorter",
        &["--ignore-case", "--unique"],
        "a.txt",
        "b\nA\na\nb\n",
        (1, b"A\na\nb\n"),
    );
    differs(
        "requirements-txt-fixer",
        &[],
        "requirements.txt",
        " b\na\n",
        (1, b"a\n b\n"),
    );
    differs("sort-simple-yaml", &[], "a.yaml", "\n", (0, b"\n"));
}

#[test]
fn text_fixers_leave_legacy_encodings_alone() {
    let latin = b"# coding: latin-1\nb = \"\xE9\"\n\na = 1\n";
    differs("double-quote-string-fixer", &[], "a.py", latin, (0, latin));
    differs("sort-simple-yaml", &[], "a.yaml", latin, (0, latin));
}

#[test]
fn formatting_json_loses_no_data() {
    let (id, repeated) = ("pretty-format-json", br#"{"a": 1, "a": 2}"#);
    differs(id, &["--autofix"], "a.json", repeated, (1, repeated));
    differs(id, &["--autofix"], "a.json", "1e999\n", (0, b"1e999\n"));
    differs(
        id,
        &["--autofix", "--no-ensure-ascii"],
        "a.json",
        r#""\ud800""#,
        (1, b"\"\\ud800\"\n"),
    );
    differs(
        id,
        &["--autofix", r"--indent=\t"],
        "a.json",
        "[1]",
        (2, b"[1]"),
    );
}

#[test]
fn valid_files_that_the_reference_rejects_pass() {
    for (id, name, content) in [
        ("check-yaml", "a.yaml", &b"a:\tb\t\n"[..]),
        ("check-yaml", "a.yaml", b"a: -_\n"),
        (
            "check-xml",
            "a.xml",
            b"<?xml version='1.0' encoding='Shift_JIS'?><a>\x95\x5C</a>",
        ),
    ] {
        differs(id, &[], name, content, (0, content));
    }
}

/// What the reference does here depends on the Python that runs it.
#[test]
fn the_newest_syntax_is_accepted() {
    let python = "type A[T] = list[T]\nx = f\"{y[\"k\"]}\" \ntry: t\"{x}\"\nexcept A, B: pass\n";
    for id in [
        "check-ast",
        "debug-statements",
        "check-builtin-literals",
        "double-quote-string-fixer",
    ] {
        assert_eq!(check_file(id, &[], "a.py", python).0.exit_code, 0, "{id}");
    }
    assert_eq!(
        check_file("check-toml", &[], "a.toml", "a = {\n  b = \"\\e\",\n}\n")
            .0
            .exit_code,
        0
    );
}

#[test]
fn aws_credentials_are_found_by_shape_and_never_repeated() {
    let (id, secret, token) = (
        format!("AKIA{}", "Q7".repeat(8)),
        "aB3/".repeat(10),
        "xY+9".repeat(40),
    );
    let lines = [
        (format!("key = \"{id}\""), true),
        (format!("?Credential={id}/20300101/s3"), true),
        (format!("aws_secret_access_key={secret}"), true),
        (format!("\"SecretAccessKey\": \"{secret}\","), true),
        (format!("export AWS_SESSION_TOKEN={token}=="), true),
        (format!("x{id}"), false),
        (format!("AKIA{}EXAMPLE", "Q".repeat(9)), false),
        (format!("checksum = {secret}"), false),
        (format!("aws_secret_access_key = {}", "x".repeat(40)), false),
    ];
    let content: String = lines.iter().map(|(line, _)| format!("{line}\n")).collect();
    let args = [
        "--allow-missing-credentials",
        "--credentials-file",
        "nowhere",
    ];
    let (report, _) = check_file("detect-aws-credentials", &args, "a.txt", content);
    let expected: Vec<_> = (1..)
        .zip(&lines)
        .filter(|(_, (_, found))| *found)
        .map(|(number, _)| Some(number))
        .collect();
    assert_eq!(
        Vec::from_iter(report.findings.iter().map(|found| found.line)),
        expected
    );
    assert!(report.findings.iter().all(|found| {
        [&id, &secret, &token]
            .iter()
            .all(|text| !found.message.contains(*text))
    }));
    assert_eq!(
        check_file("detect-aws-credentials", &[], "a.txt", "nothing\n")
            .0
            .exit_code,
        0
    );
}

#[test]
fn case_conflicts_are_found_in_names_that_git_quotes() {
    let repository = Repository::new();
    repository.write("Ärger", "old");
    repository.commit();
    repository.write("ärger", "new");
    repository.stage();
    let id = "check-case-conflict";
    assert_eq!(repository.check(id, &[], &["ärger"]).exit_code, 1);
    assert_eq!(
        reference::run(repository.path(), id, &[], &["ärger"]).exit_code,
        0
    );
}

#[test]
fn windows_names_are_judged_in_every_component() {
    let illegal = [
        "con",
        "AUX.txt",
        "d/Com1.tar.gz",
        "LPT²",
        "nul/a",
        "a:b",
        "a?",
        "a\\b",
        "a\tb",
        "a.",
        "a ",
        "dot./a",
        "d/space /a",
    ];
    let legal = ["console", "a.con", "COM", "COM10", ".a", "a b", "d/é"];
    let repository = Repository::new();
    let all = [&illegal[..], &legal].concat();
    all.iter().for_each(|path| repository.write(path, ""));
    repository.stage();
    let report = repository.check("check-illegal-windows-names", &[], &all);
    for path in all {
        let blamed = report
            .findings
            .iter()
            .any(|found| found.path.as_deref() == Some(path));
        assert_eq!(blamed, illegal.contains(&path), "{path}");
    }
}

#[test]
fn fail_gives_its_message_for_each_file() {
    let (report, _) = check_file("fail", &["--message=no rejects"], "a.rej", "");
    assert_eq!(report.exit_code, 1);
    assert_eq!(
        (
            report.findings[0].path.as_deref(),
            &*report.findings[0].message
        ),
        (Some("a.rej"), "no rejects")
    );
    assert_eq!(check_file("fail", &[], "a.rej", "").0.exit_code, 2);
}
