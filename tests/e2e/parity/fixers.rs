//! The fixers of white space and order.

use super::compare::Samples;
use crate::support::Random;

const BLANKS_AND_ENDINGS: &[&str] = &[
    "a", "bc", "é", "\u{A0}", " ", "  ", "\t", "\x0B", "\x0C", "\n", "\n", "\r\n", "\r",
    "\u{FEFF}", "\x1B",
];

fn ragged(seed: u64) -> Vec<Vec<u8>> {
    let generated = Random::new(seed).texts(200, 10, BLANKS_AND_ENDINGS);
    let legacy = [
        &b"caf\xE9 \r\n\x85\xA0\n\n"[..],
        b"\x83\x5C\x81\x40  \n\x95\x5C",
    ];
    generated
        .into_iter()
        .map(String::into_bytes)
        .chain(legacy.map(<[u8]>::to_vec))
        .collect()
}

#[test]
fn trailing_whitespace() {
    let names = ["txt", "md", "MD", "markdown"]
        .into_iter()
        .cycle()
        .enumerate();
    let samples = Samples::named(
        names
            .map(|(index, extension)| format!("{index}.{extension}"))
            .zip(ragged(1)),
    );
    for args in [
        &[][..],
        &["--markdown-linebreak-ext=md"],
        &[
            "--markdown-linebreak-ext",
            ".Markdown,txt",
            "--markdown-linebreak-ext=x",
        ],
        &["--markdown-linebreak-ext=*", "--chars", "\t"],
        &["--chars= \x0C", "--no-markdown-linebreak-ext"],
    ] {
        samples.agree("trailing-whitespace", args);
    }
}

#[test]
fn end_of_file_fixer() {
    Samples::new("a.txt", ragged(2)).agree("end-of-file-fixer", &[]);
}

#[test]
fn fix_byte_order_marker() {
    Samples::new("a.txt", ragged(3)).agree("fix-byte-order-marker", &[]);
}

#[test]
fn mixed_line_ending() {
    let samples = Samples::new("a.txt", ragged(4));
    for args in [
        &[][..],
        &["--fix=auto"],
        &["--fix", "no"],
        &["-f", "lf"],
        &["-fcrlf"],
        &["-f=cr"],
        &["--fi=lf"],
    ] {
        samples.agree("mixed-line-ending", args);
    }
}

#[test]
fn file_contents_sorter() {
    let pieces = [
        "a", "A", "b\n", "B\n", "a\n", "_\n", "É\n", "é", " ", "\t", "\n", "\r\n", "\r",
    ];
    let samples = Samples::new("a.txt", Random::new(5).texts(200, 10, &pieces));
    for args in [&[][..], &["--ignore-case"], &["--unique"]] {
        samples.agree("file-contents-sorter", args);
    }
}

#[test]
fn sort_simple_yaml() {
    let pieces = [
        "a: 1\n",
        "b: 2\n",
        "B: 3 \n",
        "'c': 4\n",
        "\"a\": 5\n",
        "é: 6\u{A0}\n",
        "  - x\n",
        "# note\n",
        " # inner\n",
        "\n",
        "\n",
        "\n",
        " \n",
        "d: 7\r\n",
        "\r\n",
        "e: 8",
        "\r",
    ];
    let mut texts = Random::new(6).texts(400, 10, &pieces);
    // A deliberate difference.
    texts.retain(|text| text != "\n");
    Samples::new("a.yaml", texts).agree("sort-simple-yaml", &[]);
}

#[test]
fn requirements_txt_fixer() {
    let pieces = [
        "a\n",
        "a==1\n",
        "A>=2\n",
        "a-b~=1\n",
        "a[x]<2\n",
        "a_b!=3\r\n",
        "b ; python_version<'4'\n",
        "b===1\n",
        "c @ https://example.invalid/c.zip\n",
        "d==1 \\\n    --hash=x \\\n    --hash=y\n",
        "-r base.txt\n",
        "--index-url x\n",
        "--extra-index-url y\n",
        "-e git+x#egg=B\n",
        "git+y?z&egg=aa\n",
        "pkg-resources==0.0.0\n",
        "pkg_resources==0.0.0\n",
        "# note\n",
        "  # indented\n",
        "\n",
        "\n",
        " \r\n",
        "e # why\n",
    ];
    let mut texts = Random::new(7).texts(500, 7, &pieces);
    for text in texts.iter_mut().step_by(9) {
        text.pop();
    }
    texts.extend(["b\na \\\n", "a\n\\\n", "==1\na\n"].map(String::from));
    Samples::new("requirements.txt", texts).agree("requirements-txt-fixer", &[]);
}
