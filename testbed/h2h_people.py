"""A person's agent, driven from the command line, with its key in a file or in SoftHSM."""

from __future__ import annotations

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

from rig import PATIENCE_SECONDS, Rig, require

SOFTHSM = "/usr/lib/softhsm/libsofthsm2.so"
PIN = "271828"


@dataclass(frozen=True)
class Person:
    """Somebody with an agent's folder of their own."""

    rig: Rig
    name: str

    @property
    def dir(self) -> Path:
        return self.rig.dir / self.name.lower()

    def command(self, *words: object) -> list[str]:
        return [str(word) for word in (self.rig.binary, "agent", "--dir", self.dir, *words)]

    def run(self, *words: object, typed: str = "", code: int = 0, says: str = "") -> str:
        """Runs an agent command, which must exit with `code` and print `says`."""
        done = subprocess.run(
            self.command(*words),
            cwd=self.rig.dir,
            check=False,
            input=typed,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            timeout=2 * PATIENCE_SECONDS,
        )
        problem = f"{self.name}'s {words} exited {done.returncode}, not {code} with {says!r}:\n{done.stdout}"
        require(done.returncode == code and says in done.stdout, problem)
        return done.stdout

    def with_demo_key(self) -> Person:
        self.run("identity", "--name", self.name, "--demo-key", says="DEMO KEY")
        return self

    def with_token(self) -> Person:
        """Makes a SoftHSM token in the rig's folder, and an identity in it."""
        (self.rig.dir / "tokens").mkdir()
        config = self.rig.dir / "softhsm.conf"
        config.write_text(f"directories.tokendir = {self.rig.dir / 'tokens'}\n")
        os.environ["SOFTHSM2_CONF"] = str(config)
        made = [
            "softhsm2-util",
            "--init-token",
            "--free",
            "--label",
            "h2h",
            "--pin",
            PIN,
            "--so-pin",
            PIN * 2,
        ]
        self.rig.start("softhsm", made).finish()
        self.run("identity", "--name", self.name, "--pkcs11", SOFTHSM, "--token", "h2h", typed=f"{PIN}\n" * 2)
        return self

    def offer(self) -> Path:
        path = self.rig.dir / f"{self.name}.contact"
        self.run("offer", "--out", path, typed=f"{PIN}\n")
        return path

    def meet(self, other: Person) -> None:
        mine, theirs = self.offer(), other.offer()
        self.run("pair", theirs, typed="y\n", says=f"PAIRED: {other.name}")
        other.run("pair", mine, typed="y\n", says=f"PAIRED: {self.name}")
