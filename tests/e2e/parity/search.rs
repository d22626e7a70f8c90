//! The checks that search text.

use super::compare::Samples;
use crate::support::Random;

#[test]
fn detect_private_key() {
    // The headers are assembled here so that this file holds none.
    let kinds = [
        "",
        "RSA ",
        "DSA ",
        "EC ",
        "OPENSSH ",
        "SSH2 ENCRYPTED ",
        "ENCRYPTED ",
        "PGP ",
        "rsa ",
        "X ",
    ];
    let ends = [
        "PRIVATE KEY",
        "PRIVATE KEY BLOCK",
        "PUBLIC KEY",
        "OpenVPN Static key V1",
    ];
    let mut texts: Vec<_> = kinds
        .iter()
        .flat_map(|kind| ends.map(|end| format!("x\n-----BEGIN {kind}{end}-----\n")))
        .collect();
    texts.extend((1..4).map(|version| format!("PuTTY-User-Key-File-{version}: ssh-rsa")));
    Samples::new("a.txt", texts).agree("detect-private-key", &[]);
}

#[test]
fn check_merge_conflict() {
    let pieces = [
        "<<<<<<<", "=======", ">>>>>>>", "|||||||", "=", " ", " ", "a", "\n", "\n", "\r\n", "\r",
    ];
    let samples = Samples::new("a.txt", Random::new(30).texts(150, 8, &pieces)).with_lines();
    samples.agree("check-merge-conflict", &["--assume-in-merge"]);
}

#[test]
fn check_vcs_permalinks() {
    let originals = [
        "see\nhttps://github.com/o/r/blob/main/d/f.py#L12 here\n",
        "https://github.com/o/r/blob/abcd/f#L1-L2",
        "https://github.com/o/r/blob/v1.0/f#L1 https://example.org/o/r/blob/dev/f#L3\n",
    ];
    let mut texts = Random::new(31).mutants(300, &originals, &["/", " ", "\n", ".", "a", "1"]);
    // The reference takes the dot in a domain for any character.
    texts.retain(|text| {
        text.matches("github.com").count() + text.matches("example.org").count()
            == text.matches("//").count()
    });
    texts.extend(
        [64, 65].map(|length| format!("https://github.com/o/r/blob/{}/f#L1", "a".repeat(length))),
    );
    let samples = Samples::new("a.md", texts).with_lines();
    samples.agree("check-vcs-permalinks", &[]);
    samples.agree(
        "check-vcs-permalinks",
        &["--additional-github-domain", "example.org"],
    );
}

fn haystacks() -> Samples {
    let pieces = [
        "a", "a", "b", "B", "ab", "foo", "Foo", " ", " ", "\n", "\n", "\r\n", "1", "é", "É", "_",
        "<", "[", "]", "{", "&", "-", "#", "\t", "\x0B",
    ];
    let texts = Random::new(32)
        .texts(150, 12, &pieces)
        .into_iter()
        .map(String::into_bytes);
    let picked = [
        &b"caf\xE9 foo\n"[..],
        b"a{x}\n",
        b"a\nb\n",
        b"foo\n\nfoo bar",
    ];
    Samples::new("a.txt", texts.chain(picked.map(<[u8]>::to_vec))).with_lines()
}

#[test]
fn pygrep_reads_patterns_as_python_does() {
    let samples = haystacks();
    for pattern in [
        r"\bfoo\b",
        r"a$|^b",
        r"\s$",
        r"\Aa|b\Z",
        r"(?<!a)b(?!\s)|(?<=1)_",
        r"(?P<x>[ab])(?P=x)|(\d)\2",
        r"(a)?(?(1)b|_)",
        r"[][&&]|\<|a{x}",
        r"[^\w\s#-&<-]",
        r"^.{,2}\n|\101|\x31\v",
        r"é|\xe9",
        r"(?i)FOO(?-i:a)|É",
        "(?x) a \\  b  # comment\n | [ #] 1",
        r"(?m)a$(?#note)",
        r"(?>a+)b|fo++\B",
    ] {
        samples.agree("pygrep", &[&format!("--pattern={pattern}")]);
    }
}

#[test]
fn pygrep_options() {
    let samples = haystacks();
    for args in [
        &["--pattern=foo|é", "-i"][..],
        &["--pattern=^b", "--ignore-case", "--negate"],
        &["--pattern=a.+^b", "--multiline"],
        &[r"--pattern=(?<=a)\s+$", "--multiline", "-i"],
        &[r"--pattern=\n\Z", "--multiline", "--negate"],
    ] {
        samples.agree("pygrep", args);
    }
}
