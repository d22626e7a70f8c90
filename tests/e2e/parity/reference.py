"""Asks the reference about many files in one process.

Reads {"program", "args", "files"} and prints one [exit code, output] for each file.
"""

import contextlib
import importlib.metadata
import io
import json
import sys
from collections.abc import Callable
from typing import Any

Main = Callable[[list[str]], int]


def load(program: str) -> Main:
    main: Main
    if program == "pygrep":
        # It prints through a stream that is bound when it is imported.
        output: Any = importlib.import_module("pre_commit.output")
        output.write = lambda text: sys.stdout.write(text)
        output.write_line = lambda text: sys.stdout.write(text + "\n")
        output.write_line_b = lambda line: sys.stdout.buffer.write(line + b"\n")
        main = importlib.import_module("pre_commit.languages.pygrep").main
    else:
        hooks = importlib.metadata.distribution("pre-commit-hooks")
        main = hooks.entry_points[program].load()
    return main


def judge(main: Main, argv: list[str]) -> tuple[object, str]:
    printed = io.BytesIO()
    output = io.TextIOWrapper(printed, encoding="utf-8", write_through=True)
    code: object
    try:
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            code = main(argv)
    except SystemExit as stop:
        code = stop.code
    except Exception:
        code = 1  # As the interpreter would exit.
    return code, printed.getvalue().decode(errors="replace")


request = json.load(sys.stdin)
program = load(request["program"])
answers = [judge(program, [*request["args"], file]) for file in request["files"]]
json.dump(answers, sys.stdout)
