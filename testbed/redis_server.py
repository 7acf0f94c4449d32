"""A real Redis on loopback, which keeps nothing on disk."""

from __future__ import annotations

import json
import subprocess
from collections.abc import Sequence
from typing import Any

from rig import LOOPBACK, PATIENCE_SECONDS, Program, Rig, require

NEEDS = {"redis-server": "redis-server", "redis-cli": "redis-tools"}


class Redis:
    """Started at once, with `options` added to its command line. `table` is all that a node needs to use it."""

    def __init__(self, rig: Rig, options: Sequence[object] = ()) -> None:
        self.rig, self.options, self.port = rig, options, rig.port()
        self.url = f"redis://{LOOPBACK}:{self.port}"
        self.table = f'[cluster]\nredis = "{self.url}"\n'
        self.program = self.start()

    def start(self) -> Program:
        """Also starts it again, empty, after a kill."""
        command = ["redis-server", "--bind", LOOPBACK, "--port", self.port, "--save", "", *self.options]
        program = self.program = self.rig.start(f"redis-{self.port}", command)
        program.wait_for("it is ready", lambda: "Ready to accept connections" in program.output())
        return program

    def ask(self, *words: object, last: bytes | None = None) -> Any:
        """The reply to one command. `last` is a final argument of any size and content."""
        command = ["redis-cli", "-h", LOOPBACK, "-p", self.port, "-e", "-2", "--json"]
        command += [*(() if last is None else ["-x"]), *words]
        done = subprocess.run(
            [str(word) for word in command],
            input=last,
            capture_output=True,
            timeout=PATIENCE_SECONDS,
            check=False,
        )
        require(done.returncode == 0, f"Redis refused {words}: {done.stdout + done.stderr!r}")
        return done.stdout.decode() if words[0] == "INFO" else json.loads(done.stdout)
