"""What the testbed's scripts share: programs on loopback, their logs, and a count of checks."""

from __future__ import annotations

import argparse
import json
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

LOOPBACK = "127.0.0.1"
PATIENCE_SECONDS = 60.0


class Failure(Exception):
    """A check did not hold."""


@dataclass(frozen=True)
class Organisation:
    """One of the sandbox's two."""

    slug: str
    brand: str
    number: str


BANK = Organisation("bank", "Example Bank", "+442079460123")
CLINIC = Organisation("clinic", "Example Clinic", "+441614960123")


@dataclass(frozen=True)
class Hop:
    """A SIP server or phone."""

    name: str
    ip: str
    port: int
    transport: str = "udp"

    @property
    def url(self) -> str:
        return f"{self.transport}://{self.ip}:{self.port}"

    @property
    def uri(self) -> str:
        return f"sip:{self.ip}:{self.port};transport={self.transport}"


@dataclass(frozen=True)
class Program:
    """A program that a rig started."""

    name: str
    process: subprocess.Popen[bytes]
    log: Path

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def wait_for(self, what: str, condition: Callable[[], object], seconds: float = PATIENCE_SECONDS) -> None:
        """Waits for something that this program should bring about."""

        def holds() -> object:
            has_ended = self.process.poll() is not None
            held = condition()
            require(held or not has_ended, f"{self.name} ended before {what}:\n{self.output()[-2000:]}")
            return held

        wait_for(f"{self.name}: {what}", holds, seconds)

    def finish(self, seconds: float = PATIENCE_SECONDS) -> None:
        """Waits for it to end, and fails unless it ends well."""
        try:
            code = self.process.wait(seconds)
        except subprocess.TimeoutExpired:
            raise Failure(f"{self.name} did not end in {seconds:.0f} s") from None
        require(code == 0, f"{self.name} exited {code}:\n{self.output()[-2000:]}")

    def stop(self) -> None:
        """Asks twice, since a proxy takes the first SIGTERM as a request to wait for its calls."""
        for seconds in (2, 10):
            self.process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(seconds)
        self.process.kill()
        self.process.wait()


class Rig:
    """A scratch folder and the programs of one check, none of which outlives it."""

    def __init__(self, binary: Path) -> None:
        self.binary = binary
        self.dir = Path(tempfile.mkdtemp(prefix="vouchline-testbed-"))
        self.programs: list[Program] = []
        self.ports: set[int] = set()

    def start(self, name: str, command: Sequence[object]) -> Program:
        """Runs a command in the folder, with its output in NAME.log."""
        log = self.dir / f"{name}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(
                [str(word) for word in command],
                cwd=self.dir,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        self.programs.append(Program(name, process, log))
        return self.programs[-1]

    def vouchline(self, *words: str) -> str:
        """What a command prints. It must succeed."""
        done = subprocess.run(
            [self.binary, *words], cwd=self.dir, capture_output=True, text=True, check=False
        )
        require(done.returncode == 0, f"vouchline {' '.join(words)} failed:\n{done.stderr}")
        return done.stdout.strip()

    def port(self, count: int = 1) -> int:
        """The first of `count` free ports, below those that the kernel hands out by itself."""
        while True:
            first = random.randrange(10000, 32000, 2)
            ports = set(range(first, first + count))
            if not ports & self.ports and not ports & bound_ports():
                self.ports |= ports
                return first

    def sandbox(self) -> int:
        """Starts the sandbox. Returns the first of its SIP ports: the bank's proxy and PBX, then the clinic's."""
        port = self.port(4)
        sandbox = self.start("sandbox", [self.binary, "sandbox", "--dir", ".", "--sip-port", port])
        sandbox.wait_for("it serves", lambda: "Serving" in sandbox.output())
        for organisation in (BANK, CLINIC):
            # On a loaded machine, the first call's evidence may take longer than the default allows.
            config = self.dir / f"{organisation.slug}.toml"
            config.write_text(config.read_text().replace("[verify]\n", "[verify]\nbudget_ms = 10000\n"))
        return port

    def proxy(self, organisation: Organisation, port: int, wiring: str | None = None) -> Program:
        """Starts an organisation's proxy, with `wiring` in place of the sandbox's [sip] and [[peers]]."""
        config = self.dir / f"{organisation.slug}.toml"
        if wiring:
            text = config.read_text()
            config.write_text(wiring + text[text.index("[[identities]]") :])
        return self.server(organisation.slug, port, [self.binary, "run", "--config", config])

    def server(self, name: str, port: int, command: Sequence[object], over: Iterable[str] = ()) -> Program:
        """Starts a program, and waits until it has bound `port`: for each protocol in `over`, or else for any."""
        program = self.start(name, command)
        program.wait_for(f"it listens on port {port}", lambda: port in bound_ports())
        for protocol in over:
            program.wait_for(f"it listens on {protocol} port {port}", partial(is_bound, port, protocol))
        return program

    def call_log(self, organisation: Organisation) -> list[dict[str, Any]]:
        """The whole lines of a proxy's call log."""
        text = (self.dir / f"{organisation.slug}-calls.jsonl").read_text()
        return [json.loads(line) for line in text.split("\n")[:-1]]

    def logged(self, organisation: Organisation, event: str, at_least: int = 0) -> list[dict[str, Any]]:
        """The lines of one kind, once there are enough: a line may take a second to reach the file."""

        def lines() -> list[dict[str, Any]]:
            return [line for line in self.call_log(organisation) if line["event"] == event]

        wait_for(f"{at_least} {event} lines are logged", lambda: len(lines()) >= at_least)
        return lines()

    def check_logs(self, call_ids: set[str]) -> None:
        """Each of the bank's calls to the clinic was signed once and judged valid once, at each end."""
        count = 2 * len(call_ids)
        wait_for("both logs are written", lambda: all(len(self.call_log(o)) >= count for o in (BANK, CLINIC)))
        for side, signer, verifier in (("caller", BANK, CLINIC), ("callee", CLINIC, BANK)):
            signed = [line for line in self.call_log(signer) if line["event"] == "signed"]
            judged = [line for line in self.call_log(verifier) if line["event"] == "verdict"]
            for lines in (signed, judged):
                logged = sorted(line["call_id"] for line in lines)
                require(logged == sorted(call_ids), f"{side}: {len(lines)} lines for {len(call_ids)} calls")
            passports = {line["call_id"]: line["passport"] for line in signed}
            for line in judged:
                got = (
                    line["side"],
                    line["status"],
                    line.get("brand", {}).get("name"),
                    line["orig"],
                    line["dest"],
                )
                require(got == (side, "valid", signer.brand, BANK.number, CLINIC.number), f"logged {line}")
                require(line["passport"] == passports[line["call_id"]], f"not the passport signed: {line}")

    def close(self) -> None:
        for program in reversed(self.programs):
            program.stop()


def wiring(proxy: Hop, inside: Hop, outside: Hop) -> str:
    """The [sip] and [[peers]] of a proxy between two hops. For TLS, certificates are named after hops."""
    is_tls = proxy.transport == "tls"
    lines = ["[sip]", f'listen = ["{proxy.url}"]']
    if is_tls:
        lines += ["[tls]", f'cert_file = "{proxy.name}.pem"', f'key_file = "{proxy.name}.tls-key"']
        lines += ['ca_file = "ca.pem"']
    for side, peer, other in (("inside", inside, outside), ("outside", outside, inside)):
        lines += ["[[peers]]", f'name = "{peer.name}"', f'side = "{side}"', f'forward_to = "{other.name}"']
        source = f"{peer.ip}:{peer.port}" if peer.transport == "udp" else peer.ip
        lines += [f'sources = ["{source}"]', f'targets = ["{peer.url}"]']
        lines += [f'tls_name = "{peer.name}.example"'] if is_tls else []
    return "\n".join([*lines, ""])


def require(condition: object, problem: str) -> None:
    if not condition:
        raise Failure(problem)


def wait_for(what: str, condition: Callable[[], object], seconds: float = PATIENCE_SECONDS) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        require(time.monotonic() < deadline, f"waited {seconds:.0f} s in vain until {what}")
        time.sleep(0.05)


def is_bound(port: int, protocol: str) -> bool:
    return port in bound_ports([protocol])


def bound_ports(protocols: Iterable[str] = ("udp", "tcp", "udp6", "tcp6")) -> set[int]:
    """Read from Linux's tables, since a trial bind could take a port from under the program that wants it."""
    tables = [Path("/proc/net", name) for name in protocols]
    rows = [row for table in tables if table.exists() for row in table.read_text().splitlines()[1:]]
    return {int(row.split()[1].split(":")[1], 16) for row in rows}


def main(about: str | None, needs: Mapping[str, str], checks: Mapping[str, Callable[[Rig], None]]) -> None:
    """Runs each check on a rig of its own. `needs` gives the Debian packages of each program that is used."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("binary", type=Path, help="the vouchline binary")
    parser.add_argument("names", nargs="*", help="run only the checks whose name contains one of these")
    args = parser.parse_args()
    prepare(parser, args.binary, needs)
    chosen = [name for name in checks if not args.names or any(part in name for part in args.names)]
    passed = sum(run_check(name, checks[name], args.binary.resolve()) for name in chosen)
    print(f"{passed} passed, {len(chosen) - passed} failed")
    sys.exit(0 if chosen and passed == len(chosen) else 1)


def prepare(parser: argparse.ArgumentParser, binary: Path, needs: Mapping[str, str]) -> None:
    """Stops if a program is missing, and has SIGTERM clean up as Ctrl-C does."""
    if not binary.is_file():
        parser.error(f"{binary} does not exist; build it with `cargo build --release`")
    for program, packages in needs.items():
        if not shutil.which(program):
            parser.error(f"{program} is not on PATH; install it with `apt-get install {packages}`")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))


def run_check(name: str, check: Callable[[Rig], None], binary: Path) -> bool:
    rig, began = Rig(binary), time.monotonic()
    try:
        check(rig)
    except Failure as failure:
        print(f"FAIL {name}: {failure}\n     Its files are in {rig.dir}", flush=True)
        return False
    finally:
        rig.close()
    shutil.rmtree(rig.dir)
    print(f"ok   {name} ({time.monotonic() - began:.0f} s)", flush=True)
    return True
