//! Files made to exhaust a check get a verdict, not a crash or a hang.

use super::repository::{Repository, check_file};

const DEEP: usize = 100_000;

#[track_caller]
fn refused(id: &str, args: &[&str], name: &str, content: String, reason: &str) {
    let (report, _) = check_file(id, args, name, content);
    assert_eq!(report.exit_code, 1, "{id}");
    assert!(
        report.findings[0].message.contains(reason),
        "{id}: {:?}",
        report.findings[0]
    );
}

#[track_caller]
fn passed(id: &str, args: &[&str], name: &str, content: String) {
    let (report, _) = check_file(id, args, name, content);
    assert_eq!(report.exit_code, 0, "{id}: {report:?}");
}

fn nested(opener: &str, core: &str, closer: &str, depth: usize) -> String {
    format!("{}{core}{}", opener.repeat(depth), closer.repeat(depth))
}

#[test]
fn nesting_is_bounded() {
    passed(
        "check-json",
        &[],
        "a.json",
        nested("{\"a\":", "1", "}", 512),
    );
    refused(
        "check-json",
        &[],
        "a.json",
        nested("[", "", "]", 513),
        "nested",
    );
    refused(
        "pretty-format-json",
        &[],
        "a.json",
        nested("[", "", "]", 512),
        "not formatted",
    );
    refused(
        "pretty-format-json",
        &[],
        "a.json",
        nested("[", "", "]", DEEP),
        "nested",
    );
    passed("check-yaml", &[], "a.yaml", nested("[", "", "]", 200));
    refused(
        "check-yaml",
        &[],
        "a.yaml",
        nested("[", "", "]", DEEP),
        "limit",
    );
    refused(
        "check-yaml",
        &[],
        "a.yaml",
        nested("- ", "a", "", DEEP),
        "limit",
    );
    passed(
        "check-toml",
        &[],
        "a.toml",
        format!("a = {}", nested("[", "", "]", 50)),
    );
    refused(
        "check-toml",
        &[],
        "a.toml",
        format!("a = {}", nested("[", "", "]", DEEP)),
        "recurs",
    );
    refused(
        "check-toml",
        &[],
        "a.toml",
        nested("a.", "a = 1", "", DEEP),
        "recurs",
    );
    let key = nested("a.", "a", "", 70);
    passed(
        "check-toml",
        &[],
        "a.toml",
        format!("a = {}", nested(&format!("{{{key} = "), "1", "}", 70)),
    );
    passed("check-xml", &[], "a.xml", nested("<a>", "", "</a>", DEEP));
    let model = nested("(", "a", ")", DEEP);
    refused(
        "check-xml",
        &[],
        "a.xml",
        format!("<!DOCTYPE a [<!ELEMENT a {model}>]><a/>"),
        "nested",
    );
}

#[test]
fn deep_python_is_refused() {
    for id in ["check-ast", "debug-statements"] {
        passed(id, &[], "a.py", nested("(", "1", ")", 190));
        passed(id, &[], "a.py", nested("", "1", "+1", 990));
    }
    for (opener, closer) in [
        ("(", ")"),
        ("-", ""),
        ("lambda: ", ""),
        ("f'{", "}'"),
        ("1 if 1 else ", ""),
    ] {
        refused(
            "check-ast",
            &[],
            "a.py",
            nested(opener, "1", closer, DEEP),
            "deep",
        );
    }
    for link in ["+1", ".b", "()"] {
        refused(
            "check-ast",
            &[],
            "a.py",
            nested("", "a", link, DEEP),
            "deep",
        );
    }
}

#[test]
fn aliases_and_entities_are_not_expanded() {
    let levels =
        (1..60).map(|level| format!("k{level}: &a{level} [*a{0}, *a{0}, *a{0}]\n", level - 1));
    passed(
        "check-yaml",
        &[],
        "a.yaml",
        format!("k0: &a0 x\n{}", levels.collect::<String>()),
    );

    let document = |levels: usize, copies: usize| {
        let entities = (1..=levels).map(|level| {
            format!(
                "<!ENTITY e{level} '{}'>",
                format!("&e{};", level - 1).repeat(copies)
            )
        });
        format!(
            "<!DOCTYPE a [<!ENTITY e0 'x'>{}]><a>&e{levels};</a>",
            entities.collect::<String>()
        )
    };
    passed("check-xml", &[], "a.xml", document(4, 10));
    refused("check-xml", &[], "a.xml", document(30, 10), "too much");
    refused("check-xml", &[], "a.xml", document(5000, 1), "nested");
}

#[test]
fn backtracking_is_bounded() {
    let args = [r"--pattern=^(a|aa|(?=a)a)+\1b"];
    passed("pygrep", &args, "a.txt", "aaaa\n".to_owned());
    refused(
        "pygrep",
        &args,
        "a.txt",
        format!("{}cb\n", "a".repeat(80)).repeat(1000),
        "backtracks",
    );
    passed(
        "pygrep",
        &[r"--pattern=(?<!b)a\b(?=c)"],
        "a.txt",
        "a".repeat(1_200_000),
    );
    let deep = format!("--pattern={}", nested("(", "a", ")", 20_000));
    assert_eq!(check_file("pygrep", &[&deep], "a.txt", "").0.exit_code, 2);
}

#[test]
fn findings_in_one_file_are_capped() {
    let (report, _) = check_file("pygrep", &["--pattern=a"], "a.txt", "a\n".repeat(5000));
    assert_eq!(report.findings.len(), 1001);
    assert_eq!(report.findings[1000].message, "stopped after 1000 findings");
}

#[test]
fn a_fixer_does_not_write_through_a_symlink() {
    let (repository, outside) = (Repository::new(), Repository::new());
    outside.write("a.txt", "a \n");
    repository.link("link.txt", outside.path().join("a.txt"));
    repository.stage();
    assert_eq!(
        repository
            .check("trailing-whitespace", &[], &["link.txt"])
            .exit_code,
        0
    );
    assert_eq!(outside.read("a.txt"), b"a \n");
}
