"""The clinic as several nodes that share a Redis, and the bank as one that signs for them to verify."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

from rig import BANK, CLINIC, LOOPBACK, Organisation, Program, Rig, wait_for
from web import TOKEN, fetch, metric


@dataclass(frozen=True)
class Node:
    """A running proxy with an HTTP listener."""

    program: Program
    url: str

    def sign(self) -> str:
        """A fresh Identity value, for a call from the bank to the clinic."""
        return str(self.ask("/v1/sign", {"orig": BANK.number, "dest": CLINIC.number})["identity"])

    def verify(self, identity: str, call_id: str = "") -> Any:
        call = {"orig": BANK.number, "dest": CLINIC.number, "identity": identity}
        return self.ask("/v1/verify", call | ({"call_id": call_id} if call_id else {}))

    def judge(self, identity: str, call_id: str = "") -> str:
        """The reason code, or `valid`."""
        verdict = self.verify(identity, call_id)
        return str(verdict["reason"] or verdict["status"])

    def ask(self, path: str, body: object = None) -> Any:
        return json.loads(fetch(self.url + path, body))

    def metric(self, prefix: str) -> float:
        return metric(self.url, prefix)

    def wait_until(self, *, degraded: bool) -> None:
        def holds() -> bool:
            return ("cluster" in self.ask("/readyz").get("degraded", [])) == degraded

        wait_for(f"{self.program.name} says that degraded is {degraded}", holds)


def configure(rig: Rig, name: str, tables: str, owner: Organisation = CLINIC, refresh: int = 3600) -> str:
    """Writes NAME.toml, with `tables` before the sandbox's identity and trust. Gives its HTTP URL."""
    address = f"{LOOPBACK}:{rig.port()}"
    text = (rig.dir / f"{owner.slug}.toml").read_text()
    text = text[text.index("[[identities]]") :].replace(f"{owner.slug}-calls", f"{name}-calls")
    text = text.replace("refresh_seconds = 1\n", f"refresh_seconds = {refresh}\nmax_stale_seconds = 7200\n")
    (rig.dir / f"{name}.toml").write_text(
        f'[http]\nlisten = "{address}"\ntoken = "{TOKEN}"\n{tables}\n{text}'
    )
    return f"http://{address}"


def start(rig: Rig, name: str, tables: str = "", owner: Organisation = CLINIC, refresh: int = 3600) -> Node:
    """By default it never asks the witnesses a second time, so that only the cluster can tell it news."""
    url = configure(rig, name, tables, owner, refresh)
    program = rig.start(name, [rig.binary, "run", "--config", f"{name}.toml"])
    program.wait_for("it is ready", lambda: url in program.output())
    return Node(program, url)
