"""The configurations in configs/, moved to loopback."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from rig import LOOPBACK, Rig

CONFIGS = Path(__file__).resolve().parent.parent / "configs"


def example(name: str, ports: Mapping[str, int]) -> str:
    """The wiring of an example configuration, with each of its addresses moved to a loopback port."""
    text = (CONFIGS / name).read_text().split("[[identities]]")[0]
    for address, port in ports.items():
        text = text.replace(address, f"{LOOPBACK}:{port}")
    return text


def start_kamailio(rig: Rig, name: str, port: int, way: str, defined: Mapping[str, object]) -> None:
    """Runs kamailio-WAY.cfg. `defined` must replace every address in it."""
    command: list[object] = ["kamailio", "-DD", "-E", "-n", 1, "-Y", rig.dir, "-w", rig.dir]
    for key, value in defined.items():
        command += ["-A", f"{key}={value}"]
    rig.server(name, port, [*command, "-f", CONFIGS / f"kamailio-{way}.cfg"])
