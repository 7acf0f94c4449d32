"""The benchmark's apparatus: one or two nodes in a row, the load through them, and what they use."""

from __future__ import annotations

import json
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from certificates import certify
from rig import BANK, CLINIC, LOOPBACK, Failure, Hop, Organisation, Program, Rig, require, wait_for
from web import metric

KAMAILIO_CONFIG = Path(__file__).resolve().parent / "bench-kamailio.cfg"
FIRST_CUSTOMER = 444000000000
# A call that gets no answer is given up after 32 s.
GIVE_UP_SECONDS = 40.0


@dataclass(frozen=True)
class Sizes:
    """How large each measurement is. `--set NAME=VALUE` changes one."""

    rate: float = 1000
    seconds: float = 5
    rounds: int = 3
    established: int = 100_000
    established_rate: float = 1000
    dossiers: int = 10_000
    cold_rate: float = 60
    refresh_seconds: int = 30
    first_rate: float = 4000
    most_rate: float = 64_000
    bisections: int = 3
    overload_seconds: float = 10
    # One person may have 32 calls at once, which bounds the rate with RVP.
    feature_rate: float = 250
    cluster_rate: float = 2500
    soak_seconds: float = 600
    soak_rate: float = 200
    soak_dossiers: int = 200
    soak_changes: int = 50


@dataclass(frozen=True)
class Row:
    """A line of the table. `met` is None where the target is only that the figure be stated."""

    measure: str
    target: str
    measured: str
    met: bool | None = None


@dataclass(frozen=True)
class Phase:
    """Calls at a steady rate: the bank's, or those of `customers` customers in turn."""

    rate: float
    seconds: float
    hold: float = 0
    customers: int = 0
    mixed: bool = False

    def __str__(self) -> str:
        callers = f",from={FIRST_CUSTOMER},callers={self.customers}" if self.customers else ""
        return f"rate={self.rate},seconds={self.seconds},hold={self.hold},mixed={self.mixed:d}{callers}"


@dataclass(frozen=True)
class Report:
    """What became of a phase's calls. load/src/report.rs explains each field."""

    placed: int
    completed: int
    refused: int
    failed: int
    lost: int
    retransmissions: int
    behind_us: int
    p50_us: int
    p99_us: int
    seen: dict[str, int]

    def is_whole(self, *marks: str) -> bool:
        """Whether every call completed, and showed each of `marks`, such as "caller VALID"."""
        return {self.completed, *(self.seen.get(mark) for mark in marks)} == {self.placed}

    def whole(self, *marks: str) -> Report:
        require(self.placed and self.is_whole(*marks), f"not every call completed with {marks}: {self}")
        return self


@dataclass(frozen=True)
class Node:
    """A running Vouchline or Kamailio."""

    program: Program
    http_port: int = 0

    def cpu(self) -> float:
        """Seconds of user and system time so far, with its children's."""
        pid = self.program.process.pid
        # Linux names a process's CPU clock by the complement of its id.
        return sum(time.clock_gettime(~each << 3 | 2) for each in (pid, *children(pid)))

    def foreground_cpu(self) -> float:
        """The same without tokio's threads, which for calls over UDP only fetch and refresh evidence."""
        nanoseconds = 0
        for thread in Path(f"/proc/{self.program.process.pid}/task").iterdir():
            with suppress(OSError):
                if not (thread / "comm").read_text().startswith("tokio"):
                    nanoseconds += int((thread / "schedstat").read_text().split()[0])
        return nanoseconds / 1e9

    def megabytes(self, kind: str = "VmRSS") -> float:
        status = Path(f"/proc/{self.program.process.pid}/status").read_text()
        return int(status.split(f"{kind}:")[1].split()[0]) * 1024 / 1e6

    def metric(self, prefix: str) -> float:
        return metric(f"http://{LOOPBACK}:{self.http_port}", prefix)


@dataclass(frozen=True)
class Setup:
    """What the calls go through: a node that signs, and then one that verifies unless it is `alone`."""

    kamailio: bool = False
    alone: bool = False
    workers: int | None = None
    # Off, only the caller is proven, as in SHAKEN.
    proves_callee: bool = False
    tls: bool = False
    # More configuration, in which SLUG stands for the organisation.
    tables: str = ""

    @property
    def mark(self) -> str:
        return "caller signed" if self.alone else "caller VALID"


@dataclass
class Bench:
    """One row's sandbox and addresses."""

    rig: Rig
    generator: Path
    sizes: Sizes
    identities_and_trust: dict[Organisation, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.caller, self.callee = (Hop(name, LOOPBACK, self.rig.port()) for name in ("caller", "callee"))
        self.first_hop = self.callee

    def sandbox(self, customers: int = 0) -> None:
        command = [
            self.rig.binary,
            "sandbox",
            "--dir",
            ".",
            *(["--customers", customers] if customers else []),
        ]
        sandbox = self.rig.start("sandbox", command)
        sandbox.wait_for("it serves", lambda: "Serving" in sandbox.output(), 60 + customers / 25)
        settings = f"refresh_seconds = {self.sizes.refresh_seconds}\nbudget_ms = 10000\n"
        for organisation in (BANK, CLINIC):
            text = (self.rig.dir / f"{organisation.slug}.toml").read_text()
            text = text[text.index("[[identities]]") :].replace("refresh_seconds = 1\n", settings)
            self.identities_and_trust[organisation] = text

    @contextmanager
    def line(self, setup: Setup) -> Iterator[list[Node]]:
        """Fresh nodes, warmed by a few calls."""
        transport = "tls" if setup.tls else "udp"
        # Each has an address of its own, since a connection's source port says nothing.
        bank = Hop("bank", "127.0.0.21", self.rig.port(), transport)
        clinic = Hop("clinic", "127.0.0.22", self.rig.port(), transport)
        if setup.tls:
            certify(self.rig, [bank, clinic])
        places = [(BANK, bank, self.caller, self.callee if setup.alone else clinic)]
        places += [] if setup.alone else [(CLINIC, clinic, self.callee, bank)]
        start = self.kamailio if setup.kamailio else self.vouchline
        nodes = [start(setup, *place) for place in places]
        self.first_hop = bank
        self.call(Phase(rate=50, seconds=0.1))[0].whole(setup.mark)
        yield nodes
        self.first_hop = self.callee
        for node in nodes:
            require(node.program.process.poll() is None, f"it died:\n{node.program.output()[-2000:]}")
            node.program.process.send_signal(signal.SIGINT)
            node.program.stop()
        for log in self.rig.dir.glob("*-calls.jsonl*"):
            log.unlink()

    def vouchline(self, setup: Setup, owner: Organisation, own: Hop, inside: Hop, outside: Hop) -> Node:
        http_port = self.rig.port()
        lines = ["[sip]", f"listen = {json.dumps(sorted({own.url, f'udp://{own.ip}:{own.port}'}))}"]
        lines += [f"workers = {setup.workers}"] if setup.workers else []
        lines += ["[http]", f'listen = "{LOOPBACK}:{http_port}"']
        for side, peer, other in (("inside", inside, outside), ("outside", outside, inside)):
            lines += [
                "[[peers]]",
                f'name = "{peer.name}"',
                f'side = "{side}"',
                f'forward_to = "{other.name}"',
            ]
            source = f"{peer.ip}:{peer.port}" if peer.transport == "udp" else peer.ip
            lines += [f'sources = ["{source}"]', f'targets = ["{peer.url}"]']
            lines += [f'tls_name = "{peer.name}.example"'] if peer.transport == "tls" else []
        if setup.tls:
            lines += ["[tls]", f'cert_file = "{own.name}.pem"', f'key_file = "{own.name}.tls-key"']
            lines += ['ca_file = "ca.pem"']
        rest = self.identities_and_trust[owner]
        rest = rest.replace(
            "[[identities]]\n", f"[[identities]]\ncallee = {json.dumps(setup.proves_callee)}\n"
        )
        config = self.rig.dir / f"{owner.slug}.toml"
        config.write_text("\n".join([*lines, setup.tables.replace("SLUG", owner.slug), rest]))
        program = self.rig.start(owner.slug, [self.rig.binary, "run", "--config", config])
        program.wait_for("it is ready", lambda: "listening on" in program.output())
        return Node(program, http_port)

    def kamailio(self, setup: Setup, owner: Organisation, own: Hop, inside: Hop, outside: Hop) -> Node:
        if not (self.rig.dir / "shaken.key").exists():
            self.openssl("ecparam -name prime256v1 -genkey -noout -out shaken.key")
            self.openssl("ec -in shaken.key -pubout -out shaken.pub")
        command: list[object] = [
            "kamailio",
            "-DD",
            "-E",
            "-f",
            KAMAILIO_CONFIG,
            "-l",
            f"udp:{own.ip}:{own.port}",
        ]
        command += ["-Y", self.rig.dir, "-w", self.rig.dir, "-n", setup.workers or 1]
        command += ["-x", "tlsf", "-m", 2048 if self.sizes.most_rate > 1000 else 64]
        command += ["-A", f'NEXT="{(outside if owner == BANK else inside).uri}"']
        command += ["-A", "SIGNS"] if owner == BANK else []
        return Node(self.rig.server(f"kamailio-{owner.slug}", own.port, command))

    def openssl(self, words: str) -> None:
        self.rig.start("openssl", ["openssl", *words.split()]).finish()

    def begin(self, *phases: Phase) -> Program:
        hops = [f"{hop.ip}:{hop.port}" for hop in (self.caller, self.callee, self.first_hop)]
        return self.rig.start("load", [self.generator, *hops, *phases])

    def call(self, *phases: Phase, grace: float = GIVE_UP_SECONDS) -> list[Report]:
        seconds = sum(phase.seconds for phase in phases) + max(phase.hold for phase in phases)
        return reports(self.begin(*phases), seconds + grace)

    def cpu_per_call(self, nodes: Sequence[Node], phase: Phase, *marks: str) -> list[float]:
        """Each node's microseconds."""
        before = [node.cpu() for node in nodes]
        placed = self.call(phase)[0].whole(*marks).placed
        wait_for("the logs are written", lambda: not any(is_writing(node) for node in nodes))
        return [(node.cpu() - then) / placed * 1e6 for node, then in zip(nodes, before, strict=True)]


class Unfinished(Failure):
    """Calls were still open when the time was up."""


def reports(load: Program, seconds: float = 2 * GIVE_UP_SECONDS) -> list[Report]:
    try:
        load.process.wait(seconds)
    except subprocess.TimeoutExpired:
        load.stop()
        raise Unfinished(f"calls were still open after {seconds:.0f} s") from None
    load.finish()
    return [Report(**json.loads(line)) for line in load.output().splitlines()]


def is_writing(node: Node) -> bool:
    return bool(node.http_port and node.metric('queue_bytes{queue="log"}'))


def children(parent: int) -> Iterator[int]:
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(stat.read_text().rpartition(")")[2].split()[1]) == parent:
                yield int(stat.parent.name)
