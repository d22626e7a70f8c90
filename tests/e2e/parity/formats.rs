//! The checks on JSON, TOML, XML and YAML.

use super::compare::Samples;
use crate::support::Random;

fn utf16(text: &str, unit_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit_bytes).collect()
}

fn bytes(texts: Vec<String>) -> Vec<Vec<u8>> {
    texts.into_iter().map(String::into_bytes).collect()
}

#[test]
fn check_json() {
    let originals = [
        r#"{"a": [1, -0.5e+3, true, null], "b": {"a": "x\n\u00e9\ud83d\ude00"}, "": []}"#,
        r#"[NaN, Infinity, -Infinity, 0, 10E2, 1e999, "\ud800", "\/"]"#,
        r#"{"a": 1, "\u0061": 2}"#,
        r#"{"😀": 1, "\ud83d\ude00x": 2, "a": {"b": 1, "bb": 2}}"#,
        "\u{FEFF} \r\n\t12",
    ];
    let pieces = [
        ",", ":", "\"", "\\", "[", "]", "{", "}", "0", "-", ".", "e", "a", " ", "\n", "\t", "\x0C",
        "é", "//",
    ];
    let mut contents = bytes(Random::new(10).mutants(700, &originals, &pieces));
    for text in ["\u{FEFF}{\"é\": 1}", "[1]", "1", "\u{FEFF}[1,]"] {
        contents.extend([utf16(text, u16::to_le_bytes), utf16(text, u16::to_be_bytes)]);
        contents.push(
            text.chars()
                .flat_map(|c| u32::from(c).to_le_bytes())
                .collect(),
        );
        contents.push(
            text.chars()
                .flat_map(|c| u32::from(c).to_be_bytes())
                .collect(),
        );
    }
    contents.extend([Vec::new(), b"\"\xE9\"".to_vec()]);
    Samples::new("a.json", contents).agree("check-json", &[]);
}

fn json_value(random: &mut Random, depth: usize) -> String {
    const SCALARS: &[&str] = &[
        "0",
        "-0",
        "-0.0",
        "1.0",
        "1.50",
        "1E5",
        "1e15",
        "1e16",
        "0.0001",
        "0.00001",
        "1e-400",
        "NaN",
        "-Infinity",
        "123456789012345678901234567890",
        "0.1234567890123456789",
        "true",
        "null",
        r#""é😀""#,
        r#""\u00E9\ud83d\ude00""#,
        r#""\/\b\f\n\r\t\"\\\u0001""#,
        "\"\x7F\u{2028}\"",
        r#""""#,
    ];
    let mut keys = vec![
        "a", "b", "B", "id", "name", "", "é", r"\uFFFD", "😀", r"a\n",
    ];
    let length = random.below(4);
    match random.below(if depth == 0 { 3 } else { 7 }) {
        0 | 1 => random.pick(SCALARS).to_owned(),
        2 => format!(
            "{:e}",
            f64::from(random.bits()) * 10_f64.powi(random.below(50) as i32 - 30)
        ),
        3 | 4 => {
            let items: Vec<_> = (0..length).map(|_| json_value(random, depth - 1)).collect();
            format!("[{}]", items.join(", "))
        }
        _ => {
            let member = |_| {
                format!(
                    "\"{}\":{}",
                    keys.swap_remove(random.below(keys.len())),
                    json_value(random, depth - 1)
                )
            };
            format!(
                "{{{}}}",
                (0..=length).map(member).collect::<Vec<_>>().join(",")
            )
        }
    }
}

#[test]
fn pretty_format_json() {
    let mut random = Random::new(11);
    let mut texts: Vec<_> = (0..200)
        .map(|_| json_value(&mut random, 3) + random.pick(&["", "\n", "\r\n"]))
        .collect();
    let settled = [
        "{\n  \"a\": [\n    {}\n  ]\n}\n",
        "{\r\n  \"a\": 1\r\n}\r\n",
        "[]\n\n",
        "\u{FEFF}{}\n",
        "{",
        "",
    ];
    texts.extend(settled.map(String::from));
    let samples = Samples::new("a.json", texts);
    for args in [
        &[][..],
        &["--autofix"],
        &["--autofix", "--indent=4", "--no-ensure-ascii"],
        &["--autofix", "--indent", "\t", "--no-sort-keys"],
        &["--autofix", "--indent=0", "--top-keys=name,id,name"],
        &["--autofix", "--no-sort-keys", "--top-keys", "b,é"],
    ] {
        samples.agree("pretty-format-json", args);
    }
}

#[test]
fn check_toml() {
    let originals = [
        "a = 1\nb.c = \"x\\n\"\n\n[t]\nd = [1.5, -2e3, 0x1F, 1_000, true] # note\n\n[[u]]\n[[u]]\n'k' = 'v'\n",
        "s = \"\"\"\nx\\\n y\"\"\"\nl = '''a'''\nday = 2020-02-29\n[a.b]\n[a]\nbb = inf\n",
        "big = 99999999999999999999\r\n",
    ];
    let pieces = [
        "=", ".", "\"", "'", "[", "]", ",", "#", "_", "0", "9", "a", " ", "\n", "\r", "\x01", "é",
    ];
    let mut contents = bytes(Random::new(12).mutants(600, &originals, &pieces));
    let picked = [
        "",
        "\u{FEFF}a = 1",
        "a = 1\na = 2",
        "[a]\n[a]",
        "a = { b = 1, b = 2 }",
        "a = { b = 1 }\na.c = 2",
        "a = { b = [1, 2] }",
        "a = 2021-02-29",
        "a = 1979-05-27T07:32:00Z",
        "a = 25:00:00",
        "a = \"\\ud800\"",
    ];
    contents.extend(picked.map(|text| text.as_bytes().to_vec()));
    contents.extend([
        b"a = \"\xE9\"".to_vec(),
        utf16("\u{FEFF}a = 1", u16::to_le_bytes),
    ]);
    Samples::new("a.toml", contents).agree("check-toml", &[]);
}

#[test]
fn check_xml() {
    let originals = [
        "<?xml version=\"1.0\" standalone='yes'?>\n<!-- c --><a:b x=\"1\" xx='&lt;'>t&#233;&#x41;<c/><?p d?></a:b>\n",
        "<r><![CDATA[<&]]>]] &amp; <é é='é'></é ></r><!---->",
        "<!DOCTYPE r [<!ENTITY e \"<b>&f;</b>\"><!ENTITY f 'x&#38;#60;'><!ENTITY g SYSTEM 'u'>]><r a='&f;'>&e;&g;</r>",
        "<!DOCTYPE r PUBLIC '-//A//B' \"u\" [<!ELEMENT r (a,(b|c)*)+><!ELEMENT a (#PCDATA|b)*><!ELEMENT b ANY>]><r>&x;</r>",
        "<!DOCTYPE r [<!ATTLIST r a ID #IMPLIED b (x|1) 'x' c NOTATION (n) #FIXED 'n'><!NOTATION n PUBLIC 'p'>]><r/>",
        "<!DOCTYPE r [<!ENTITY i SYSTEM 'u' NDATA n><!ENTITY % p SYSTEM 'u'>%p;]><r>&z;</r>",
        "<!DOCTYPE r [<!ENTITY % p '<!ENTITY e \"<i/>\">'>%p;%p;]><r>&e;</r>",
    ];
    let pieces = [
        "<", ">", "/", "&", ";", "\"", "'", "=", "-", "?", "!", "]", "(", "|", "%", "#", " ", "e",
        "i", "1", "\x01",
    ];
    let mut contents = bytes(Random::new(13).mutants(1200, &originals, &pieces));
    for encoding in [
        "UTF-8",
        "ISO-8859-1",
        "windows-1252",
        "US-ASCII",
        "UTF-16",
        "nonsense",
    ] {
        let declaration = format!("<?xml version='1.0' encoding='{encoding}'?>");
        contents.extend(
            [&b"<a>\xE9</a>"[..], b"<a>\xC3\xA9</a>", b"<a/>"]
                .map(|body| [declaration.as_bytes(), body].concat()),
        );
    }
    let picked = [
        "",
        "\u{FEFF}<a/>",
        "<a/><a/>",
        "<a>&#0;</a>",
        "<a>\u{FFFE}</a>",
        "<!DOCTYPE a [<!ENTITY e '&e;'>]><a>&e;</a>",
    ];
    contents.extend(picked.map(|text| text.as_bytes().to_vec()));
    contents.extend([
        utf16("\u{FEFF}<a>é</a>", u16::to_be_bytes),
        utf16("<a/>", u16::to_le_bytes),
        utf16("\u{FEFF}<a>", u16::to_le_bytes),
    ]);
    Samples::new("a.xml", contents).agree("check-xml", &[]);
}

const YAML_CASES: &[&str] = &[
    "",
    "# only\n",
    "\u{FEFF}a: 1",
    "---\na\n...\n",
    "a\n---\n",
    "---\n---\n",
    "%YAML 1.1\n---\na",
    "a: \x01",
    "a: \x7F",
    "a: \"\u{85}\"",
    "\ta: b",
    "a: [\n1,\n]\n",
    "a: \"x\ny\"",
    "a: b: c",
    "a: @b",
    "a: 'b",
    "a: \"\\q\"",
    "a: {{ b }}",
    "a: {{ b }} c",
    "a: ${{ b }}",
    "{a: 1}: 1",
    "[a]: 1",
    "[a]: 1\n[a]: 2",
    "[a]: 1\n[b]: 2",
    "[[a]]: 1",
    "a: *x",
    "a: &x [*x]",
    "a: &x 1\nb: &x 2",
    "&k a: 1\n*k : 2",
    "a: &x 1\n---\nb: *x",
    "a: !Ref b",
    "a: ! 1",
    "a: !!python/tuple [1]",
    "a: !!set {a, b}",
    "a: !!str [a]",
    "a: !!map a",
    "a: !!seq {}",
    "a: !!omap [a: 1]",
    "a: !!omap [a]",
    "a: !!pairs [a: 1, a: 2]",
    "a: !!int x",
    "a: !!int '1'",
    "a: !!float x",
    "a: !!float 1",
    "a: !!bool yes",
    "a: !!bool x",
    "a: !!null x",
    "a: !!binary x",
    "a: !!binary eA==",
    "a: !!timestamp x",
    "a: !<tag:yaml.org,2002:str> 1",
    "a: 2020-13-01",
    "a: 2020-02-29",
    "a: 2021-02-29",
    "a: '2021-02-29'",
    "a: 2020-1-99",
    "a: 2020-01-01 25:00:00",
    "a: 2020-01-01T10:00:00.5+01:00",
    "a: =",
    "=: a",
    "a: <<",
    "<<: 1",
    "<<: {a: 1}\n<<: {b: 1}",
    "<<: [{a: 1}, {b: 1}]",
    "<<: [{a: 1}, 2]",
    "<<: {a: 1}\na: 2",
    "<<: {a: 1}\nb: 1\nb: 2",
    "<<: []\nb: 1\nb: 2",
    "x: &x {a: 1}\ny:\n  <<: *x",
    "x: &x 1\ny:\n  <<: *x",
];

#[test]
fn check_yaml() {
    let keys = [
        "a",
        "'a'",
        "b",
        "1",
        "01",
        "0x1",
        "0o1",
        "+1",
        "1.0",
        "1e0",
        "1_0",
        "10",
        "'1'",
        "!!str 1",
        "true",
        "True",
        "yes",
        "false",
        "0",
        "~",
        "null",
        "'null'",
        ".inf",
        "+.INF",
        "-.inf",
        "1.5",
        "2020-01-01",
        "'2020-01-01'",
    ];
    let mut random = Random::new(14);
    let mut texts: Vec<_> = (0..150)
        .map(|_| {
            (0..3)
                .map(|_| format!("{}: x\n", random.pick(&keys)))
                .collect()
        })
        .collect();
    let lines = [
        "a: 1\n",
        "b:\n",
        "c: &x\n",
        "  d: *x\n",
        "  e: [1, {f: g}]\n",
        "   h: 2\n",
        "  - i\n",
        "- j\n",
        "- k: 1\n",
        "l: |\n",
        "  text\n",
        "m: >-\n",
        "# note\n",
        "\n",
        "---\n",
        "n: \"o\"\r\n",
    ];
    texts.extend(random.texts(300, 5, &lines));
    texts.extend(YAML_CASES.iter().map(ToString::to_string));
    let mut contents = bytes(texts);
    contents.extend([b"a: \xE9".to_vec(), utf16("\u{FEFF}a: 1", u16::to_le_bytes)]);
    let samples = Samples::new("a.yaml", contents);
    for args in [&[][..], &["--allow-multiple-documents"], &["--unsafe"]] {
        samples.agree("check-yaml", args);
    }
    let documents = Samples::new("a.yml", ["a\n---\nb", "a\n---\n["]);
    documents.agree("check-yaml", &["-m"]);
    documents.agree("check-yaml", &["--multi"]);
}
