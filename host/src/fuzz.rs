//! What must hold for any input to each parser. The tests here try damaged samples, and
//! `scripts/fuzz` lets libFuzzer search.

#[cfg(fuzzing)]
#[allow(unsafe_code)]
#[path = "../../tests/fuzz_driver.rs"]
mod driver;

use std::fs;
use std::io::Cursor;
use std::path::{Component, Path};
use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::Index;

use crate::checks::{self, Facts, NamePattern, Request};
use crate::network::HostPattern;
use crate::plugin::{Manifest, Reference};
use crate::policy::protection_of;
use crate::repo_path::RepoPath;
use crate::report::problems;
use crate::text::{self, EscapeFilter, Mask};
use crate::units::{ByteSize, TimeSpan};
use crate::workflow::{Contexts, Expression, Script, Template};
use crate::{dirs, formats};

/// Its name, its check, and its samples. A reader's sample starts with the name of its file.
type Target = (&'static str, fn(&[u8]), &'static [&'static str]);

macro_rules! files {
    ($($name:literal),+) => { &[$(concat!($name, "\n", include_str!(concat!("../../tests/samples/", $name)))),+] };
}

const TARGETS: [Target; 5] = [
    (
        "readers",
        readers,
        files![
            "pinfold.toml",
            "lefthook.yml",
            ".pre-commit-config.yaml",
            "daft.yml",
            "kb.yml",
            "wf.toml"
        ],
    ),
    (
        "scripts",
        scripts,
        &[
            "contains(needs.a.outputs['k'], 'it''s') || !(1.5 <= inputs.n)",
            "a \"${{ env.A }}\" '{files}' $(b `c {args}`) $((${{ 1 }} + 1)) <<-'E' <<F # x\n${{ 'y' }}\nE\n{files}\nF\ncase $'\\'' in a) ${x:-{args.1}};; esac",
        ],
    ),
    (
        "names",
        names,
        &[
            "src/../.Git./hooks\\x",
            "*.example.org:443",
            "[::1]:80",
            "registry.example.org:5000/a/b:v1",
            "1h30m",
            "1.5 GiB",
            "(?x)^(?P<a>[^\\w-]+?){1,2}(?<!b)\\Z",
        ],
    ),
    (
        "output",
        output,
        &["secret\0\x1b[1;31ma sec\x1b]0;title\x07ret\r\n\tsecret\u{202e}\x1bP\x1b\\"],
    ),
    (
        "contents",
        contents,
        &[
            "check-json\n{\"a\": [1e5, -0.0, \"\\ud83d\\ude00\"], \"b\": null}",
            "pretty-format-json\n{\"b\": {\"é\": 1.0}, \"a\": []}",
            "check-xml\n<?xml version='1.0'?><!DOCTYPE a [<!ENTITY e 'v&#38;'><!ELEMENT a (b|c)*>]><a b=\"&e;\"><![CDATA[x]]><!-- c --></a>",
            "check-yaml\na: &a [0x1F, 2001-01-01, !!int '3']\n<<: {b: *a}\n? c\n: |\n  d\n",
            "requirements-txt-fixer\n# a\nb==1 \\\n  --hash=x\n-e git+c#egg=a\n",
            "debug-statements\n# coding: latin-1\nimport pdb\ndef a(): f'{breakpoint()}'\n",
            "manifest\n\0asm\x01\0\0\0\0\x30\x10pinfold-manifest{\"version\":1,\"handlers\":[]}    ",
        ],
    ),
];

thread_local! {
    static ROOT: LazyLock<tempfile::TempDir> = LazyLock::new(|| tempfile::tempdir().unwrap());
}

fn headed(input: &[u8]) -> (&str, &[u8]) {
    let end = input.iter().position(|byte| *byte == b'\n').unwrap_or(0);
    (
        str::from_utf8(&input[..end]).unwrap_or_default(),
        input.get(end + 1..).unwrap_or_default(),
    )
}

fn with_file<T>(name: &str, content: &[u8], work: impl FnOnce(&Path, &Path) -> T) -> T {
    let root = ROOT.with(|root| dirs::resolve(root.path()));
    fs::write(root.join(name), content).unwrap();
    let result = work(&root.join(name), &root);
    fs::remove_file(root.join(name)).unwrap();
    result
}

/// Problems can be shown, and a translation reads back as the same jobs.
fn readers(input: &[u8]) {
    let (name, content) = headed(input);
    let name = TARGETS[0]
        .2
        .iter()
        .map(|sample| headed(sample.as_bytes()).0)
        .find(|known| *known == name);
    let read = |name: &str, content: &[u8]| {
        with_file(name, content, |path, root| {
            formats::read(path, name.to_owned(), root)
        })
    };
    let Some(Ok(reading)) = name.map(|name| read(name, content)) else {
        return;
    };
    assert!(
        reading.workflow.is_some()
            || !problems::render(&reading.source, &reading.problems).is_empty()
    );
    if let Some((text, workflow)) = reading.imported().zip(reading.workflow) {
        let again = read("pinfold.toml", text.as_bytes()).unwrap();
        let jobs = again
            .workflow
            .unwrap_or_else(|| panic!("{}", problems::render(&again.source, &again.problems)))
            .jobs;
        assert!(
            jobs.iter()
                .map(|job| &job.name)
                .eq(workflow.jobs.iter().map(|job| &job.name))
        );
    }
}

fn scripts(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    match Expression::of_condition(&text) {
        Ok(expression) => drop(Contexts::default().holds(&expression)),
        Err(error) => assert!(text.get(error.span).is_some()),
    }
    if let Ok(template) = Template::parse(&text) {
        let script = Script::new(template);
        let _ = script.values(&mut Contexts::default());
        assert!(text.contains('{') || script.text(2) == text);
    }
    assert_eq!(
        shlex::split(&text::shell_word(&text)),
        Some(vec![text.into_owned()])
    );
}

/// No path leads out of the root, and git's own directory is protected at any depth.
fn names(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    for path in [
        RepoPath::from_bytes(input),
        RepoPath::from_encoded(&text),
        RepoPath::from_written(&text),
    ]
    .into_iter()
    .flatten()
    {
        assert!(
            Path::new(&path.to_os_string())
                .components()
                .all(|part| matches!(part, Component::Normal(_)))
        );
        for name in [".git", ".GIT", ".git. ", "git~1", ".g\u{200c}it"] {
            assert!(protection_of(&format!("{}/{name}/config", path.as_str())).is_some());
            assert!(protection_of(&format!("{name}/{}", path.as_str())).is_some());
        }
    }
    fn reads_back<T: std::str::FromStr + ToString>(text: &str) {
        let printed = |text: &str| Some(text.parse::<T>().ok()?.to_string());
        printed(text).inspect(|once| assert_eq!(printed(once).as_ref(), Some(once)));
    }
    reads_back::<HostPattern>(&text);
    reads_back::<Reference>(&text);
    let _ = (text.parse::<ByteSize>(), text.parse::<TimeSpan>());
    let _ = NamePattern::new(&text).map(|pattern| pattern.is_found_in("src/a.py"));
}

/// The first field is a secret.
fn output(input: &[u8]) {
    let (mut filter, mut shown) = (EscapeFilter::default(), String::new());
    input
        .chunks(3)
        .for_each(|chunk| filter.push(chunk, &mut shown));
    filter.finish(&mut shown);
    assert!(!shown.contains(
        |character| text::is_unsafe(character) && !matches!(character, '\n' | '\t' | '\x1b')
    ));
    assert!(shown.split('\x1b').skip(1).all(|rest| {
        rest.starts_with('[')
            && rest[1..]
                .trim_start_matches(|c| matches!(c, '0'..=';'))
                .starts_with('m')
    }));
    let text = String::from_utf8_lossy(input);
    let secret = text.split('\0').next().filter(|secret| {
        secret.len() >= 4 && secret.bytes().all(|byte| byte.is_ascii_alphanumeric())
    });
    if let Some(secret) = secret {
        let mut masker = Mask::of([secret].into_iter()).unwrap().stream();
        let masked = [
            input
                .chunks(3)
                .flat_map(|chunk| masker.push(chunk))
                .collect(),
            masker.finish(),
        ]
        .concat();
        assert!(!String::from_utf8_lossy(&masked).contains(secret));
    }
}

fn contents(input: &[u8]) {
    let (id, content) = headed(input);
    let _ = Manifest::of(Cursor::new(content));
    if let Some(check) = checks::lookup(id)
        .ok()
        .and_then(|builtin| builtin.configure(&serde_json::Map::new()).ok())
    {
        with_file("file", content, |_, root| {
            let request = Request {
                files: &["file".to_owned()],
                message_file: None,
                facts: &Facts::default(),
                root,
            };
            let _ = check.run(&request, &mut Vec::new());
        });
    }
}

/// At a place, so many bytes give way to one of these, or to a piece from another place.
fn damage() -> impl Strategy<Value = Vec<(Index, usize, Option<&'static [u8]>, Index)>> {
    const PIECES: &[&[u8]] = &[
        b"",
        b"\n",
        b" ",
        b"'",
        b"\"",
        b"[",
        b"{",
        b"}",
        b": ",
        b"${{",
        b"\\",
        b"-",
        b"99999999999999999999",
        b"\xff",
        "é".as_bytes(),
        b"\x1b",
        b"\0",
    ];
    prop::collection::vec(
        (
            any::<Index>(),
            0..8_usize,
            prop::option::of(prop::sample::select(PIECES)),
            any::<Index>(),
        ),
        0..4,
    )
}

proptest! {
    #[test]
    fn damaged_samples_break_no_parser(changes in damage()) {
        for (_, check, samples) in TARGETS {
            for sample in samples.iter().map(|sample| sample.as_bytes()) {
                let mut input = sample.to_vec();
                for (at, length, piece, from) in &changes {
                    let (at, from) = (at.index(input.len() + 1), from.index(sample.len()));
                    let piece = piece.unwrap_or(&sample[from..sample.len().min(from + 12)]);
                    input.splice(at..input.len().min(at + length), piece.iter().copied());
                }
                check(&input);
            }
        }
    }
}
