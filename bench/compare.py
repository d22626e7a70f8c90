"""Compares pinfold with its peers. bench/run starts it."""

import argparse
import functools
import json
import shutil
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import fixtures
import wasmtime
from cluster import cluster
from measure import PINFOLD, ROOT, TOOLS, Place, Trial, judge, medians

PREK = ("prek", "run", "--config")
COMMIT = (PINFOLD, "run", "pre-commit")
LIST_STAGED = ("git", "diff", "--cached", "--name-only")


@functools.cache
def repository(base: Path, files: int = 5000) -> Place:
    place = fixtures.repository(base, files)
    for file in ("pinfold.toml", "true.toml"):
        place.run(PINFOLD, "fetch", "-f", file)
    return place


def hooked(base: Path, workflow: str) -> Trial:
    """What git's hook runs, in a repository that has only this workflow."""
    place = fixtures.repository(base / workflow, 5000)
    shutil.copy(place.directory / workflow, place.directory / "pinfold.toml")
    place.run("git", "commit", "--quiet", "--message=workflow", "pinfold.toml")
    place.run(PINFOLD, "fetch")
    return place.timed(PINFOLD, "hook", "pre-commit")


def staged(base: Path) -> None:
    """8 checks on 10 staged files of 5,000"""
    place = repository(base)
    trials = {
        "pinfold --no-cache": place.timed(*COMMIT, "--no-cache"),
        "pinfold": place.timed(*COMMIT),
        "prek": place.timed(*PREK, "prek.yaml"),
        "git diff --cached": place.timed(*LIST_STAGED),
    }
    found = medians(trials, 31)
    medians({"pre-commit": place.timed("pre-commit", "run", "-c", "upstream.yaml")}, 3)
    judge("against prek", found["pinfold --no-cache"] / found["prek"], 0.5)
    judge("peak memory", place.peak_megabytes(*COMMIT, "--no-cache"), 60, "MB")


def all_files(base: Path) -> None:
    """8 checks on all 5,000 files"""
    place = repository(base)
    trials = {
        "pinfold --no-cache": place.timed(*COMMIT, "--all-files", "--no-cache"),
        "pinfold": place.timed(*COMMIT, "--all-files"),
        "prek": place.timed(*PREK, "prek.yaml", "--all-files"),
    }
    found = medians(trials, 15)
    judge("against prek, cache off", found["pinfold --no-cache"] / found["prek"], 1)
    judge("against prek, cache on", found["pinfold"] / found["prek"], 0.25)


def one_hook(base: Path) -> None:
    """one hook that runs `true` there"""
    place = repository(base)
    # The program itself, without the Node script that npm starts it with.
    lefthook = str(
        next((TOOLS / "node/node_modules").glob("lefthook-*-*/bin/lefthook"))
    )
    print(f"  {place.run(lefthook, '--version', quiet=False).strip()}")
    trials = {
        "pinfold": hooked(base, "true.toml"),
        "pinfold, started by hand": place.timed(*COMMIT, "-f", "true.toml"),
        "pinfold, a native tool on the staged files": hooked(base, "tool.toml"),
        "lefthook": place.timed(lefthook, "run", "pre-commit", "--no-auto-install"),
        "prek": place.timed(*PREK, "true.yaml"),
    }
    found = medians(trials, 31)
    judge(
        "against the faster",
        found["pinfold"] / min(found["lefthook"], found["prek"]),
        0.6,
    )


def graph(base: Path) -> None:
    """1,000 and 10,000 jobs of `true`, in 20 layers, two at a time"""
    small, large = fixtures.graph(base, 1000), fixtures.graph(base, 10_000)
    reading = fixtures.graph(base, 1000, "test -e build.ninja")
    small.run(PINFOLD, "fetch")
    run = (PINFOLD, "run", "-j", "2")
    trials = {
        "pinfold": small.timed(*run),
        "ninja": small.timed("ninja", "-j", "2"),
        "pinfold, 10,000 jobs": large.timed(*run),
        "pinfold, jobs that look at a file": reading.timed(*run),
    }
    found = medians(trials, 5)
    judge("against ninja", found["pinfold"] / found["ninja"], 0.75)
    judge("10,000 against 1,000", found["pinfold, 10,000 jobs"] / found["pinfold"], 11)
    judge("peak memory, 10,000 jobs", large.peak_megabytes(*run), 200, "MB")


def native_tool(base: Path) -> None:
    """a trivial native tool, confined"""
    place = fixtures.new_place(base, "empty")
    jail = "bwrap --ro-bind / / --dev /dev --proc /proc --unshare-all --die-with-parent"
    trials = {
        "pinfold exec": place.timed(PINFOLD, "exec", "--", "/usr/bin/true"),
        "bubblewrap": place.timed(*jail.split(), "/usr/bin/true"),
    }
    found = medians(trials, 51)
    judge("against bubblewrap", found["pinfold exec"] / found["bubblewrap"], 2)


def computation(base: Path) -> None:
    """a guest that only computes"""
    place = fixtures.new_place(base, "compute")
    source = str(ROOT / "bench/compute.c")
    place.run(
        sys.executable,
        "-m",
        "ziglang",
        "cc",
        "-target",
        "wasm32-wasi",
        "-O2",
        "-o",
        "a.wasm",
        source,
    )
    engine = wasmtime.Engine()
    module = wasmtime.Module.from_file(engine, place.directory / "a.wasm")

    def plain() -> float:
        started = time.perf_counter()
        store, linker = wasmtime.Store(engine), wasmtime.Linker(engine)
        store.set_wasi(wasmtime.WasiConfig())
        linker.define_wasi()
        start = linker.instantiate(store, module).exports(store)["_start"]
        assert isinstance(start, wasmtime.Func)
        start(store)
        return time.perf_counter() - started

    trials = {
        "pinfold exec": place.timed(PINFOLD, "exec", "--", "a.wasm"),
        "wasmtime, with no process to start": plain,
    }
    ours, theirs = medians(trials, 7).values()
    judge("against wasmtime", ours / theirs, 1.15)


def first_run(base: Path) -> None:
    """from the start to the end of the first job, with empty caches"""
    place = fixtures.new_place(base / "first", "project")

    def cold(keys: str) -> float:
        (place.directory / "pinfold.toml").write_text(f"[jobs.first]\n{keys}\n")
        shutil.rmtree(place.home / ".cache", ignore_errors=True)
        started = time.time()
        report = place.run(PINFOLD, "run", "--json", quiet=False)
        job = json.JSONDecoder().raw_decode(report)[0]["jobs"][0]
        return datetime.fromisoformat(job["finished_at"]).timestamp() - started

    trials = {
        "a script": functools.partial(cold, "run = 'cat pinfold.toml'"),
        "a built-in": functools.partial(cold, "uses = 'builtin:check-toml'"),
    }
    judge("the slower", max(medians(trials, 3).values()), 3, "s")


def growth(base: Path) -> None:
    """8 checks on 10 staged files, of 50,000 against 5,000"""
    small, large = repository(base), repository(base, 50_000)
    trials = {
        "pinfold, 5,000": small.timed(*COMMIT, "--no-cache"),
        "pinfold, 50,000": large.timed(*COMMIT, "--no-cache"),
        "git diff --cached, 5,000": small.timed(*LIST_STAGED),
        "git diff --cached, 50,000": large.timed(*LIST_STAGED),
    }
    ours_small, ours_large, git_small, git_large = medians(trials, 21).values()
    judge(
        "pinfold's growth, against git's",
        ours_large / ours_small,
        git_large / git_small,
    )


def output(base: Path) -> None:
    """a job that prints much"""
    place, peaks = fixtures.new_place(base / "output", "project"), []
    for megabytes in (1, 100, 1000):
        script = f"/usr/bin/yes {'word ' * 15} | /usr/bin/head -c {megabytes}000000"
        keys = f"run = '{script}'\nlimits.output = '2GB'"
        (place.directory / "pinfold.toml").write_text(f"[jobs.loud]\n{keys}\n")
        place.run(PINFOLD, "fetch")
        peaks.append(place.peak_megabytes(PINFOLD, "run", "--trust"))
        print(f"  peak memory for {megabytes:4} MB {peaks[-1]:30.1f} MB")
    judge("1,000 MB against 100 MB", peaks[2] / peaks[1], 1.1)


def scale(base: Path) -> None:
    """`validate` on 10,000 and 100,000 jobs, and on files that are past a limit"""
    place = fixtures.new_place(base / "scale", "project")

    def cost(name: str, text: str, code: int) -> tuple[float, float]:
        (place.directory / name).write_text(text)
        command = ("sh", "-c", f'"$0" validate -f {name}; [ $? = {code} ]', PINFOLD)
        seconds = medians({name: place.timed(*command)}, 3)[name]
        megabytes = place.peak_megabytes(*command)
        print(f"  {'':44} {megabytes:9.1f} MB")
        return seconds, megabytes

    def chain(jobs: int) -> str:
        return (
            "".join(
                f"[jobs.j{n + 1}]\nrun = 'true'\nneeds = 'j{n}'\n" for n in range(jobs)
            )
            + "[jobs.j0]\nrun = 'true'"
        )

    small, large = (
        cost("10000.toml", chain(10_000), 0),
        cost("100000.toml", chain(100_000), 0),
    )
    judge("time, for ten times the jobs", large[0] / small[0], 15)
    judge("memory, for ten times the jobs", large[1] / small[1], 11)
    aliases = "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
    past = {
        "size.toml": "#" * (1 << 26),
        "jobs.toml": chain(200_000),
        "nesting.yml": "pre-commit: " + "[" * 1_000_000,
        "aliases.yml": "a0: &a0 text\n" + aliases,
        "matrix.toml": "[jobs.a]\nrun = 'true'\n"
        + "".join(f"matrix.k{n} = [1, 2]\n" for n in range(60)),
        "expression.toml": f"[jobs.a]\nrun = 'true'\nif = '{'(' * 1_000_000}'",
    }
    judge(
        "the slowest refusal",
        max(cost(name, text, 2)[0] for name, text in past.items()),
        1,
        "s",
    )


COMPARISONS = {
    compare.__name__.replace("_", "-"): compare
    for compare in (
        staged,
        all_files,
        one_hook,
        graph,
        native_tool,
        computation,
        first_run,
        growth,
        output,
        scale,
        cluster,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/run")
    parser.add_argument("names", nargs="*", help=f"of: {', '.join(COMPARISONS)}")
    names = parser.parse_args().names or list(COMPARISONS)
    if unknown := set(names) - set(COMPARISONS):
        parser.error(f"there is no comparison {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as base:
        for name in names:
            print(f"{name}: {COMPARISONS[name].__doc__}", flush=True)
            COMPARISONS[name](Path(base))


if __name__ == "__main__":
    main()
