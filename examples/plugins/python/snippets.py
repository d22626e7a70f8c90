"""A job in Python: a component that uses the protocol's files, and a native tool."""

import ast
import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import tools

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

# A line of the block, counted from 1, and what is wrong there.
Fault = tuple[int, str]


def python_fault(code: str) -> Fault | None:
    try:
        ast.parse(code)
    except SyntaxError as error:
        return error.lineno or 1, error.msg
    return None


def shell_fault(code: str, shell: str) -> Fault | None:
    output = tools.run(tools.Command(shell, ["-n"], [], None, code.encode()))
    if output.code == 0:
        return None
    complaint = output.stderr.decode(errors="replace").partition("\n")[0]
    placed = re.search(r"(\d+): (.*)", complaint)
    return (int(placed[1]), placed[2]) if placed else (1, complaint)


def findings_in(path: str, shell: str) -> Iterator[dict[str, object]]:
    text = Path(path).read_text(errors="replace").removeprefix("\ufeff")
    for block in BLOCK.finditer(text):
        match block[1]:
            case "python":
                fault = python_fault(block[2])
            case "sh":
                fault = shell_fault(block[2], shell)
            case _:
                fault = None
        if fault:
            line = text.count("\n", 0, block.start(2)) + fault[0]
            yield {"path": path, "line": line, "message": fault[1]}


class Run(exports.Run):
    def run(self) -> None:
        given = json.loads(Path(os.environ["PINFOLD_INPUT"]).read_text())
        shell = (given["with"] or {}).get("shell", "bash")
        try:
            found = [one for path in given["files"] for one in findings_in(path, shell)]
        except Err as error:
            print(f"error: {error.value.value}", file=sys.stderr, flush=True)
            raise Err(None) from error
        lines = "".join(json.dumps(finding) + "\n" for finding in found)
        Path(os.environ["PINFOLD_FINDINGS"]).write_text(lines)
        if found:
            # A component's way to exit with 1.
            raise Err(None)
