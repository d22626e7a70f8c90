"""Rewrites the job's files in capitals, and reports whether it could read .env."""

import json
import os
from pathlib import Path


class Run:
    def run(self) -> None:
        given = json.loads(Path(os.environ["PINFOLD_INPUT"]).read_text())
        for name in given["files"]:
            path = Path(name)
            path.write_text(path.read_text().upper())
        outputs = {"files": len(given["files"]), "secret": Path(".env").exists()}
        Path(os.environ["PINFOLD_OUTPUT"]).write_text(json.dumps(outputs))
