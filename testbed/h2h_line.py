"""A call that stays up, through two proxies that take agents."""

import os
import re
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from h2h_people import Person
from rig import BANK, CLINIC, LOOPBACK, PATIENCE_SECONDS, Organisation, Rig, is_bound, wait_for
from sipp_agents import SCENARIOS, Agents


class Line:
    """Two proxies that take agents, with SIPp at each end."""

    def __init__(self, rig: Rig) -> None:
        self.rig, self.port, self.http = rig, rig.sandbox(), {BANK: rig.port(), CLINIC: rig.port()}
        (rig.dir / "devices").mkdir()
        for organisation, port in ((BANK, self.port), (CLINIC, self.port + 2)):
            with self.config(organisation).open("a") as config:
                config.write(f'\n[http]\nlisten = "{LOOPBACK}:{self.http[organisation]}"\n')
                config.write(f'[devices]\nfile = "devices/{organisation.slug}.json"\n')
            rig.proxy(organisation, port).wait_for(
                "it serves", partial(is_bound, self.http[organisation], "tcp")
            )
        self.sipp = Agents(rig, self.port + 1, self.port + 3, f"{LOOPBACK}:{self.port}")
        rig.server("callee", self.port + 3, self.sipp.command("plain-callee", self.port + 3))
        # The plain caller, but it talks until it is told to hang up.
        plain = (SCENARIOS / "plain-caller.xml").read_text()
        (rig.dir / "talk.xml").write_text(re.sub("<pause.*>", '<recv request="NOTIFY"/>', plain))

    def config(self, organisation: Organisation) -> Path:
        return self.rig.dir / f"{organisation.slug}.toml"

    def join(self, person: Person, organisation: Organisation) -> None:
        command = [
            self.rig.binary,
            "devices",
            "--config",
            self.config(organisation),
            "code",
            organisation.number,
        ]
        code = subprocess.run(
            list(map(str, command)), capture_output=True, text=True, check=True, timeout=PATIENCE_SECONDS
        ).stdout.strip()
        person.run("join", "--proxy", f"ws://{LOOPBACK}:{self.http[organisation]}", "--code", code)

    @contextmanager
    def call(self) -> Iterator[None]:
        """The bank calls the clinic. The call must last until it is hung up, and SIPp must see no INFO."""
        call_id = os.urandom(8).hex()
        command = self.sipp.command("plain-caller", self.port + 1)
        command[command.index("-sf") + 1] = "talk.xml"
        caller = self.rig.start("caller", [*command, "-m", 1, "-cid_str", call_id, self.sipp.first_hop])
        wait_for("the call is up", lambda: self.is_up(call_id))
        yield
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as signal:
            head = ["NOTIFY sip:caller SIP/2.0", f"Via: SIP/2.0/UDP {LOOPBACK};branch=z9hG4bK{call_id}"]
            head += ["From: <sip:run>;tag=1", "To: <sip:caller>", f"Call-ID: {call_id}", "CSeq: 1 NOTIFY"]
            notify = "\r\n".join([*head, "Content-Length: 0", "", ""])
            signal.sendto(notify.encode(), (LOOPBACK, self.port + 1))
        caller.finish()

    def is_up(self, call_id: str) -> bool:
        received = self.sipp.trace("plain-callee").split("\nACK ")[1:]
        return any(call_id in message.split("\n\n")[0] for message in received)
