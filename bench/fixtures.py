"""Generates the repositories and graphs that are measured. The same seed gives the same files."""

import json
import random
import time
from pathlib import Path

from measure import Place

CHECKS = [
    "trailing-whitespace",
    "end-of-file-fixer",
    "mixed-line-ending",
    "check-json",
    "check-yaml",
    "check-toml",
    "detect-private-key",
    "check-case-conflict",
]
ENDINGS = ["py", "js", "md", "txt", "rs", "json", "yaml", "toml"]
WORDS = "field fold gate lamb meadow pen ram shear stile wool".split()
STAGED = 10
LAYERS = 20


def new_place(base: Path, name: str) -> Place:
    place = Place(base / name, base / "home")
    for directory in (place.directory, place.home):
        directory.mkdir(parents=True, exist_ok=True)
    identity = "[user]\nname = bench\nemail = bench@example.org\n[gc]\nauto = 0\n"
    (place.home / ".gitconfig").write_text(identity)
    place.run("git", "init", "--quiet")
    return place


def content(ending: str, chance: random.Random) -> str:
    """About 4 KB that every check passes."""
    pairs = {f"key_{n}": " ".join(chance.choices(WORDS, k=8)) for n in range(80)}
    if ending == "json":
        return json.dumps(pairs, indent=1) + "\n"
    line = "{}: {}\n" if ending == "yaml" else '{} = "{}"\n'
    return "".join(line.format(key, value) for key, value in pairs.items())


def repository(base: Path, files: int) -> Place:
    """It has the same hooks for each tool, and ten staged edits."""
    place, chance = new_place(base, f"files-{files}"), random.Random(1)
    paths = []
    for number in range(files):
        ending = ENDINGS[number % len(ENDINGS)]
        name = f"part{number // 500}/unit{number // 50}/file{number}.{ending}"
        path = place.directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content(ending, chance))
        paths.append(path)
    for name, text in configs().items():
        (place.directory / name).write_text(text)
    # git looks twice at a file that is as new as its index.
    time.sleep(1.1)
    place.run("git", "add", "--all")
    place.run("git", "commit", "--quiet", "--message=files")
    place.run("git", "gc", "--quiet")
    for path in paths[:: files // STAGED + 1]:
        path.write_text(content(path.suffix[1:], chance))
    time.sleep(1.1)
    place.run("git", "add", "--all")
    return place


def configs() -> dict[str, str]:
    def hooks(repo: str, listed: list[dict[str, object]]) -> str:
        return json.dumps({"repos": [{"repo": repo, "hooks": listed}]}) + "\n"

    def local(name: str, **keys: object) -> dict[str, object]:
        return {"id": name, "name": name, "language": "system", "entry": name, **keys}

    def upstream(check: str) -> dict[str, object]:
        kind = check.removeprefix("check-")
        types = [kind if kind in ENDINGS else "text"]
        fixer = {"trailing-whitespace": "trailing-whitespace-fixer"}
        return local(fixer.get(check, check), types=types)

    job = '[jobs.{0}]\non = "pre-commit"\nuses = "builtin:{0}"\n'
    return {
        "pinfold.toml": "".join(job.format(check) for check in CHECKS),
        "prek.yaml": hooks("builtin", [{"id": check} for check in CHECKS]),
        "upstream.yaml": hooks("local", [upstream(check) for check in CHECKS]),
        "true.toml": '[jobs.nothing]\non = "pre-commit"\nrun = "true"\n',
        "true.yaml": hooks("local", [local("true", pass_filenames=False)]),
        "lefthook.yml": "pre-commit:\n  commands:\n    nothing:\n      run: 'true'\n",
        "tool.toml": '[jobs.tool]\non = "pre-commit"\nrun = "/usr/bin/true {files}"\n',
    }


def graph(base: Path, jobs: int, script: str = "true") -> Place:
    """Each job needs two of the layer before."""
    place, width = new_place(base, f"jobs-{jobs}-{len(script)}"), jobs // LAYERS
    workflow, ninja = [], [f"rule run\n  command = {script}\n"]
    for layer in range(LAYERS):
        for number in range(width):
            earlier = [number, (number + 1) % width] if layer else []
            needs = [f"job{layer - 1}-{need}" for need in earlier]
            name = f"job{layer}-{number}"
            workflow.append(f"[jobs.{name}]\nrun = {script!r}\nneeds = {needs}\n")
            ninja.append(f"build {name}: run {' '.join(needs)}\n")
    (place.directory / "pinfold.toml").write_text("".join(workflow))
    (place.directory / "build.ninja").write_text("".join(ninja))
    (place.directory / ".gitignore").write_text(".ninja_*\n")
    return place
