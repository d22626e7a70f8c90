"""Times whole processes, each side in turn, and prints ratios of medians."""

import os
import statistics
import subprocess
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TOOLS = ROOT / "target/test-tools"
PINFOLD = os.environ.get("PINFOLD_BENCH_BINARY", str(ROOT / "target/release/pinfold"))
WARM_UPS = 2

Trial = Callable[[], float]


@dataclass
class Place:
    """A directory to work in, with a home directory of its own."""

    directory: Path
    home: Path

    def variables(self) -> dict[str, str]:
        return {
            "PATH": f"{os.environ['PATH']}:{TOOLS}/python/bin",
            "HOME": str(self.home),
            "GIT_CONFIG_NOSYSTEM": "1",
        }

    def run(self, *command: str, quiet: bool = True) -> str:
        done = subprocess.run(
            command,
            cwd=self.directory,
            env=self.variables(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL if quiet else subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        if done.returncode != 0:
            raise SystemExit(f"{command} exited with {done.returncode}\n{done.stderr}")
        return (done.stdout or "") + done.stderr

    def timed(self, *command: str) -> Trial:
        def trial() -> float:
            started = time.perf_counter()
            self.run(*command)
            return time.perf_counter() - started

        return trial

    def peak_megabytes(self, *command: str) -> float:
        report = self.home / "peak"
        self.run("/usr/bin/time", "--format=%M", f"--output={report}", *command)
        return int(report.read_text()) * 1024 / 1e6


def medians(trials: Mapping[str, Trial], rounds: int) -> dict[str, float]:
    times: dict[str, list[float]] = {name: [] for name in trials}
    for _ in range(WARM_UPS + rounds):
        for name, trial in trials.items():
            times[name].append(trial())
    found = {name: statistics.median(all[WARM_UPS:]) for name, all in times.items()}
    for name, seconds in found.items():
        print(f"  {name:44} {seconds * 1000:9.1f} ms")
    return found


def judge(what: str, value: float, most: float, unit: str = "") -> None:
    verdict = "met" if value <= most else "MISSED"
    print(f"  {what:44} {value:9.2f} {unit:2} (at most {most:.3g}: {verdict})")
