//! What all the YAML dialects share.

use crate::support::{Project, assert_has};

#[test]
fn unquoted_values_mean_what_was_written_and_merges_yield_to_own_keys() {
    let config = r#"
base: &base { env: { A: merged }, run: exit 1, tags: ~ }
check:
  piped: Yes
  jobs:
    - { name: 1.10, run: true }
    - <<: *base
      name: no
      run: echo $A $B $C $D $E
      env: { A: on, B: 1.10, C: 007, D: True, E: 0x1F }
"#;
    let report = Project::with_file("lefthook.yml", config)
        .run(&["check"])
        .exits(0);
    assert_eq!(report.order(), ["1.10", "no"]);
    report.job("no").prints("on 1.10 007 True 0x1F");
}

#[test]
fn a_hostile_file_is_refused_with_its_cause() {
    let laughs: String = (1..40)
        .map(|level| format!("a{level}: &a{level} [*a{0}, *a{0}, *a{0}]\n", level - 1))
        .collect();
    let many = |job: &str| [job; 5000].join(",");
    let wide = format!(
        "check: {{ jobs: [{{ group: {{ parallel: true, jobs: [{0}] }} }}, {{ group: {{ parallel: true, jobs: [{0}] }} }}] }}",
        many("{ run: a }")
    );
    let grown = format!(
        "templates: {{ a: {} }}\ncheck: {{ jobs: [{{ run: '{}' }}] }}",
        "x".repeat(10_000),
        "{a}".repeat(10_000)
    );
    let project = Project::with_file("lefthook.yml", "");
    for (text, cause) in [
        (
            format!("a0: &a0 [x]\n{laughs}"),
            "aliases stand for more than 4MiB",
        ),
        (
            format!("a: {}{}", "[".repeat(100), "]".repeat(100)),
            "nested more than 64 deep",
        ),
        ("a: &a [*a]".to_owned(), "inside the value that it names"),
        ("a: 1\n---\nb: 2".to_owned(), "second document"),
        ("a:\n\t- b: 'c".to_owned(), "invalid YAML"),
        ("- a".to_owned(), "takes a table"),
        (wide, "would be larger than"),
        (grown, "longer than 1MiB"),
    ] {
        project
            .write("lefthook.yml", text)
            .pinfold(&["validate"])
            .exits(2)
            .says(cause);
    }
}

#[test]
fn warnings_past_the_limit_are_still_announced() {
    let keys: String = (0..200).map(|number| format!("key{number}: 1\n")).collect();
    assert_has(
        &Project::with_file("lefthook.yml", &keys)
            .problems(&[])
            .join("\n"),
        "more warnings follow",
    );
}
