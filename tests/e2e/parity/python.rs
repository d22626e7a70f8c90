//! The checks on Python, with input that Python 3.11 and its successors all read alike.

use super::compare::Samples;
use crate::support::Random;

#[test]
fn check_ast() {
    let originals = [
        "import a.b as c\n\n@d\nclass E(F, g=1):\n    def h(self, i, /, *j, k=2, **l) -> int:\n        return [m for m in j if m]\n",
        "async def a():\n    async with b as c, d:\n        await c\n    try:\n        del c[1:2]\n    except E as e:\n        raise\n",
        "match a:\n    case [1, *b] | {'c': b}:\n        x = lambda y: (z := y) if 0x1F else -1.5e3\nwhile not a:\n    a += b'x'\n",
    ];
    let pieces = [
        "(", ")", "[", ":", ",", "=", "*", ".", "'", "#", " ", "\n", "\\", "0", "x", "$", "é",
        " if ",
    ];
    let mut contents: Vec<_> = Random::new(20)
        .mutants(600, &originals, &pieces)
        .into_iter()
        .map(String::into_bytes)
        .collect();
    let picked: &[&[u8]] = &[
        b"",
        b"print 'a'",
        b"return 1",
        b"nonlocal x",
        b"f(a=1, a=2)",
        b"def f(a, a): pass",
        b"f() = 1",
        b"del f()",
        b"f(a=1, 2)",
        b"f(x for x in y, 1)",
        b"def f(*): pass",
        b"x = 0777",
        b"x = f'{a!r:>{b}}'",
        b"x = f'{'",
        b"x = '\\N{DIGIT ONE}'",
        b"x = '\\N{NO SUCH}'",
        b"x\0",
        b"\xEF\xBB\xBFx = 1",
        b"x = 1\r\ny = 2\rz = 3",
        b"if x:\n\ty\n        z\n",
        b"x = '\xE9'",
        b"# coding: latin-1\nx = '\xE9'",
        b"# coding: ascii\nx = '\xE9'",
        b"#!/bin/python\n# -*- coding: cp1252 -*-\nx = '\x80'",
        b"x = 1\n# coding: latin-1\nx = '\xE9'",
        b"# coding=shift_jis\nx = '\x95\x5C'",
        b"# coding: nonsense\n",
        b"\xEF\xBB\xBF# coding: latin-1\n",
        b"\xFF\xFEx\0",
        b"%time x",
        b"f((a)=1)",
    ];
    contents.extend(picked.iter().map(|content| content.to_vec()));
    Samples::new("a.py", contents).agree("check-ast", &[]);
}

#[test]
fn debug_statements() {
    let lines = [
        "import os\n",
        "import pdb\n",
        "import os, ipdb as d\n",
        "import pdb.x\n",
        "from pudb import x\n",
        "from .q import x\n",
        "from . import pdb\n",
        "import bpdb, pdbr\n",
        "import pydevd_pycharm\n",
        "import rdb\n",
        "import rpdb\n",
        "import wdb\n",
        "import debugpy\n",
        "breakpoint()\n",
        "a.breakpoint()\n",
        "x = breakpoint\n",
        "f(\n  breakpoint(1))\n",
        "def f():\n    import pdb\n",
        "# import pdb\n",
        "'breakpoint()'\n",
    ];
    Samples::new("a.py", Random::new(21).texts(200, 3, &lines))
        .with_lines()
        .agree("debug-statements", &[]);
    Samples::new("a.py", ["x(", "x()"]).agree("debug-statements", &[]);
}

#[test]
fn check_builtin_literals() {
    let lines = [
        "list()\n",
        "list(x)\n",
        "list(*x)\n",
        "dict()\n",
        "dict(a=1)\n",
        "dict(**a)\n",
        "int(base=1)\n",
        "float()\n",
        "complex()\n",
        "str()\n",
        "tuple()\n",
        "set()\n",
        "a.list()\n",
        "print(list())\n",
        "list().x()\n",
        "list().x\n",
        "x = [\n  dict()]\n",
        "def f(a=tuple()): pass\n",
        "x = 1\n",
        "# list()\n",
    ];
    let samples = Samples::new("a.py", Random::new(22).texts(200, 3, &lines)).with_lines();
    for args in [
        &[][..],
        &["--ignore=list,dict"],
        &["--allow-dict-kwargs"],
        &["--no-allow-dict-kwargs", "--ignore", "int"],
    ] {
        samples.agree("check-builtin-literals", args);
    }
}

#[test]
fn check_docstring_first() {
    let lines = [
        "\"\"\"doc\nstring\"\"\"\n",
        "'doc'\n",
        "b'x'.y\n",
        "# note\n",
        "\n",
        "\r\n",
        "import a\n",
        "x = 'a'\n",
        "x = (\n'a')\n",
        "def f():\n    'doc'\n",
        "print 'a'\n",
    ];
    let mut texts = Random::new(23).texts(200, 4, &lines);
    texts.push("\u{FEFF}'a'\n'b'".to_owned());
    Samples::new("a.py", texts)
        .with_lines()
        .agree("check-docstring-first", &[]);
}

#[test]
fn double_quote_string_fixer() {
    let lines = [
        "x = \"a\"\n",
        "x = \"\"\n",
        "x = 'a'\n",
        "x = \"it's\"\n",
        "x = \"a\\\"b\"\n",
        "x = 'a\"b\"'\n",
        "\"\"\"doc\"\"\"\n",
        "\"\"\"\"\"\"\n",
        "x = rb\"\\d\" B\"y\"\n",
        "é = u\"é\", \"😀\"\r\n",
        "x = \"a\\\nb\"\n",
        "# \"note\"\n",
        "x = f'{a[\"b\"]}'\n",
        "print \"a\"\n",
        "if x:\n    y(\"a\",\n      \"b\")\n",
        "x = \"\\\\\"\n",
    ];
    let mut texts = Random::new(24).texts(200, 3, &lines);
    texts.extend(["\u{FEFF}x = \"a\"\n", "x = (\"a\"\n", "x = \"a\""].map(String::from));
    Samples::new("a.py", texts).agree("double-quote-string-fixer", &[]);
}

#[test]
fn name_tests_test() {
    let names = [
        "a_test", "_test", "test_a", "test_", "testa", "test", "a", "a_tests", "__init__",
        "conftest", "Test_a",
    ];
    let directories = ["tests", "src/tests/unit"];
    let paths = directories
        .into_iter()
        .flat_map(|directory| names.map(|name| (format!("{directory}/{name}.py"), "")));
    let samples = Samples::named(paths);
    for args in [
        &[][..],
        &["--pytest"],
        &["--pytest-test-first"],
        &["--django"],
        &["--unittest"],
    ] {
        samples.agree("name-tests-test", args);
    }
}
