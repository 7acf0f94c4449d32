"""SIPp as the bank's caller and the clinic's callee, and the messages that each received."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rig import BANK, CLINIC, LOOPBACK, PATIENCE_SECONDS, Failure, Organisation, Rig, require

NEEDS = {"sipp": "sip-tester"}
# Otherwise SIPp aborts a call on a message that is merely late, such as an INVITE resent as its 200 goes out.
PATIENT = ["-default_behaviors", "all,-abortunexp"]
SCENARIOS = Path(__file__).resolve().parent / "sipp"


@dataclass(frozen=True)
class Message:
    """A message that SIPp received."""

    text: str

    def headers(self, name: str) -> list[str]:
        return re.findall(rf"^{name}: *(.*)$", self.text.split("\n\n")[0], re.MULTILINE | re.IGNORECASE)

    def header(self, name: str) -> str:
        return ", ".join(self.headers(name))

    def require(self, condition: object, problem: str) -> None:
        require(condition, f"{problem}:\n{self.text}")


@dataclass(frozen=True)
class Run:
    """What each end received."""

    at_caller: list[Message]
    at_callee: list[Message]

    def check_verified(self, count: int) -> set[str]:
        """Both ends of `count` calls were told that the other is proven. Returns the Call-IDs."""
        invites = [each for each in self.at_callee if each.text.startswith("INVITE ")]
        answers = [each for each in self.at_caller if each.text.startswith("SIP/2.0 200 ")]
        answers = [each for each in answers if each.header("CSeq") == "1 INVITE"]
        for invite in invites:
            check_verdict(invite, BANK)
            invite.require(invite.header("Identity").count("ppt=vvp") == 1, "not one passport")
            invite.require(";verstat=TN-Validation-Passed" in invite.header("From"), "no verstat")
        for answer in answers:
            check_verdict(answer, CLINIC)
            answer.require(answer.text.count("\na=callee-passport:") == 1, "not one passport")
        byes = [each for each in self.at_caller + self.at_callee if each.text.startswith("BYE ")]
        placed, answered, ended = (
            {each.header("Call-ID") for each in kind} for kind in (invites, answers, byes)
        )
        counts = (
            f"{len(placed)} calls arrived, {len(answered)} were answered and {len(ended)} ended, of {count}"
        )
        require(len(placed) == count and placed == answered == ended, counts)
        return placed


@dataclass(frozen=True)
class Agents:
    """The ports of the two ends, and where the caller sends its calls."""

    rig: Rig
    caller_port: int
    callee_port: int
    first_hop: str

    def call(self, story: str, count: int, rate: int, options: Sequence[str] = (), remote: int = 0) -> Run:
        """Plays sipp/STORY-caller.xml against sipp/STORY-callee.xml, and fails unless every call completes.

        `remote` is the port on which the caller takes keys, such as `p` for a pause.
        """
        caller, callee = f"{story}-caller", f"{story}-callee"
        answering = [*self.command(callee, self.callee_port), *PATIENT, *options]
        listener = self.rig.server(callee, self.callee_port, answering)
        calling = [
            *self.command(caller, self.caller_port, remote),
            *options,
            "-m",
            count,
            "-l",
            count,
            "-r",
            rate,
        ]
        try:
            self.rig.start(caller, [*calling, self.first_hop]).finish(count / rate + PATIENCE_SECONDS)
        except Failure as failure:
            errors = self.rig.dir / f"{caller}.errors"
            raise Failure(errors.read_text()[:1000] if errors.exists() else failure) from None
        listener.stop()
        return Run(self.received(caller), self.received(callee))

    def command(self, name: str, port: int, remote: int = 0) -> list[object]:
        return [
            *("sipp", "-nostdin", "-sf", SCENARIOS / f"{name}.xml", "-buff_size", 4 << 20, "-d", 700),
            *("-i", LOOPBACK, "-p", port, "-bind_local", "-ci", LOOPBACK, "-cp", remote or self.rig.port()),
            *("-mi", LOOPBACK, "-mp", self.rig.port(4)),
            *("-key", "bank", BANK.number, "-key", "clinic", CLINIC.number),
            *(
                "-trace_err",
                "-error_file",
                f"{name}.errors",
                "-trace_msg",
                "-message_file",
                f"{name}.messages",
            ),
        ]

    def trace(self, name: str) -> str:
        path = self.rig.dir / f"{name}.messages"
        return path.read_text() if path.exists() else ""

    def received(self, name: str) -> list[Message]:
        return self.messages(name, "received")

    def messages(self, name: str, direction: str) -> list[Message]:
        """Those that were `sent` or `received` so far."""
        entries = re.split(r"-{40,} \d{4}-.*\n", self.trace(name))
        wanted = (each for each in entries if each.startswith(f"UDP message {direction}"))
        return [Message(each.partition("\n\n")[2]) for each in wanted]


def check_verdict(message: Message, proven: Organisation) -> None:
    told = [message.headers(f"X-VVP-{name}") for name in ("Status", "Brand-Name", "Error")]
    message.require(told == [["VALID"], [proven.brand], []], f"not verified as {proven.brand}")
