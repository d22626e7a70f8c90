"""Workers on a PostgreSQL server of its own, beside graphile-worker on the same one."""

import contextlib
import itertools
import json
import os
import socket
import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import fixtures
from measure import PINFOLD, ROOT, TOOLS, Place, judge, medians

JOBS, LINKS, SLOTS = 5000, 200, "8"
NOBODY = 65534


@contextlib.contextmanager
def postgres() -> Iterator[str]:
    """With the default settings, so every commit waits for the disk."""
    programs = (TOOLS / "postgres").resolve()
    user = NOBODY if os.geteuid() == 0 else None
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as data:
        os.chown(data, user or -1, -1)

        def call(name: str, *words: str) -> None:
            command = [str(programs / name), "-D", data, *words]
            subprocess.run(
                command, user=user, cwd=data, stdout=subprocess.DEVNULL, check=True
            )

        call("initdb", "--username=bench", "--auth=trust")
        call("pg_ctl", "start", "--log=log", f"--options=-p {port} -h 127.0.0.1 -k ''")
        try:
            yield f"postgres://bench@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "stop", "--mode=immediate")


@contextlib.contextmanager
def worker(place: Place, url: str) -> Iterator[None]:
    command = [PINFOLD, "worker", "--database", url, "-j", SLOTS]
    with subprocess.Popen(
        command, env=place.variables(), stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield
        finally:
            process.terminate()


def cluster(base: Path) -> None:
    """one worker with 8 slots: 5,000 jobs of `true`, and a chain of 200"""
    place = fixtures.new_place(base / "cluster", "project")
    wide = "".join(f"jobs.j{number}.run = 'true'\n" for number in range(JOBS))
    chain = "".join(
        f"jobs.j{n + 1} = {{ run = 'true', needs = 'j{n}' }}\n" for n in range(LINKS)
    )
    (place.directory / "pinfold.toml").write_text(wide)
    (place.directory / "chain.toml").write_text(f"jobs.j0.run = 'true'\n{chain}")
    place.run(PINFOLD, "fetch")
    their_gaps: list[float] = []
    with postgres() as url, worker(place, url):
        submit = (PINFOLD, "run", "--database", url)

        def graphile() -> float:
            script = (
                str(ROOT / "bench/graphile.cjs"),
                url,
                SLOTS,
                str(JOBS),
                str(LINKS),
            )
            found = json.loads(
                place.run(
                    "env",
                    f"NODE_PATH={TOOLS}/node/node_modules",
                    "node",
                    *script,
                    quiet=False,
                )
            )
            their_gaps.extend(found["gaps"])
            return float(found["seconds"])

        ours, theirs = medians(
            {"pinfold": place.timed(*submit), "graphile-worker": graphile}, 3
        ).values()
        report = place.run(*submit, "-f", "chain.toml", "--json", quiet=False)
    moments = [
        [
            datetime.fromisoformat(job[key]).timestamp() * 1000
            for key in ("started_at", "finished_at")
        ]
        for job in json.JSONDecoder().raw_decode(report)[0]["jobs"]
    ]
    gaps = [later[0] - earlier[1] for earlier, later in itertools.pairwise(moments)]
    print(
        f"  jobs a second: pinfold {JOBS / ours:.0f}, graphile-worker {JOBS / theirs:.0f}"
    )
    judge("time for a job", 1000 * ours / JOBS, 2, "ms")
    print(
        f"  {'graphile-worker, from one job to the next':44} {statistics.median(their_gaps):9.2f} ms"
    )
    judge(
        "from a need's end to its dependent's start", statistics.median(gaps), 10, "ms"
    )
