#!/usr/bin/env python3
"""Places SIPp calls through the Kamailio configurations in configs/, with one SBC at each organisation.

SIPp - the bank's Kamailio - the clinic's Kamailio - SIPp, each with Vouchline in line, by redirect or by HTTP
"""

from __future__ import annotations

import os
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

from rig import (
    BANK,
    CLINIC,
    LOOPBACK,
    PATIENCE_SECONDS,
    Failure,
    Hop,
    Organisation,
    Program,
    Rig,
    main,
    require,
    wait_for,
    wiring,
)
from shipped import example, start_kamailio
from sipp_agents import NEEDS, Agents, Message, Run, check_verdict
from web import TOKEN

CALLS = 10
PROVEN = "verstat=TN-Validation-Passed"


@dataclass(frozen=True)
class Site:
    """The ports of one organisation."""

    organisation: Organisation
    phone: int
    vouchline: int
    sbc: int
    carrier: int


def in_line(rig: Rig) -> None:
    bank, clinic = sites(rig)
    for site in (bank, clinic):
        own, phone, sbc = (
            Hop(name, LOOPBACK, port)
            for name, port in (("own", site.vouchline), ("pbx", site.phone), ("sbc", site.sbc))
        )
        rig.proxy(site.organisation, site.vouchline, wiring(own, inside=phone, outside=sbc))
        kamailio(rig, "inline", site, {"INSIDE": f'"{LOOPBACK}:{site.vouchline}"'})
    run = Agents(rig, bank.phone, clinic.phone, f"{LOOPBACK}:{bank.vouchline}").call("plain", CALLS, rate=20)
    rig.check_logs(run.check_verified(CALLS))


def by_redirect(rig: Rig) -> None:
    def start(site: Site) -> Program:
        port = rig.port()
        changes = {"10.0.0.5:5060": site.vouchline, "192.0.2.1:5060": site.sbc, "192.0.2.1:5062": port}
        defined = {"VOUCHLINE": f'"{LOOPBACK}:{site.vouchline}"', "VERIFY_IP": LOOPBACK, "VERIFY_PORT": port}
        kamailio(rig, "redirect", site, defined | {"PATIENCE_MS": 6000})
        return rig.proxy(site.organisation, site.vouchline, example("redirect.toml", changes))

    for invite in invites(beside_the_path(rig, start)):
        named = all(
            invite.header(name).startswith(f'"{BANK.brand}" <') for name in ("From", "P-Asserted-Identity")
        )
        invite.require(named, "not the proven name")
        invite.require('/logo.png>;purpose=icon;verified="true"' in invite.header("Call-Info"), "no logo")


def by_http(rig: Rig) -> None:
    def start(site: Site) -> Program:
        defined = {"VOUCHLINE": f'"http://{LOOPBACK}:{site.vouchline}"', "TOKEN": f'"{TOKEN}"'}
        kamailio(rig, "http", site, {**defined, "PATIENCE_SECONDS": 15})
        return rig.proxy(
            site.organisation,
            site.vouchline,
            example("http-service.toml", {"127.0.0.1:8080": site.vouchline}),
        )

    (rig.dir / "http.token").write_text(TOKEN)
    for answer in beside_the_path(rig, start).at_caller:
        if answer.text.startswith("SIP/2.0 200 ") and answer.header("CSeq") == "1 INVITE":
            check_verdict(answer, CLINIC)


def beside_the_path(rig: Rig, start: Callable[[Site], Program]) -> Run:
    """Honest calls are verified, a forged one is rejected, and one gets through when Vouchline cannot answer."""
    bank, clinic = sites(rig)
    with (rig.dir / "clinic.toml").open("a") as config:
        config.write('[policy]\nreject = ["invalid"]\n')
    signer, verifier = start(bank), start(clinic)
    agents = Agents(rig, bank.phone, clinic.phone, f"{LOOPBACK}:{bank.sbc}")
    run = agents.call("plain", CALLS, rate=20)
    for invite in invites(run):
        check_verdict(invite, BANK)
        invite.require(PROVEN in invite.header("P-Asserted-Identity"), "no verstat")
    placed = {invite.header("Call-ID") for invite in invites(run)}
    require(len(placed) == CALLS, f"{len(placed)} calls of {CALLS} arrived")

    def logged(organisation: Organisation, event: str) -> set[str]:
        return {
            line["call_id"]
            for line in rig.call_log(organisation)
            if (line["event"], line["side"]) == (event, "caller")
        }

    wait_for("every call is logged", lambda: logged(BANK, "signed") == placed == logged(CLINIC, "verdict"))

    signer.stop()
    next(each for each in rig.programs if each.name == "bank-sbc").stop()
    with Ends(clinic) as ends:
        refusal = ends.call("replay", invites(run)[0].header("Identity"), at=ends.carrier)
        refusal.require(
            refusal.text.startswith("SIP/2.0 438 ") and "X-VVP" not in refusal.text, "not rejected"
        )
        ends.check_unproven("unsigned", ["ABSENT"])
        verifier.stop()
        ends.check_unproven("unasked", [])
    return run


class Ends:
    """A carrier that forges verdicts, and the clinic's phone."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.carrier, self.phone = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        for end, port in ((self.carrier, site.carrier), (self.phone, site.phone)):
            end.bind((LOOPBACK, port))
            end.settimeout(PATIENCE_SECONDS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.carrier.close()
        self.phone.close()

    def check_unproven(self, name: str, statuses: list[str]) -> None:
        invite = self.call(name, "x;ppt=shaken", at=self.phone)
        invite.require(invite.headers("X-VVP-Status") == statuses, f"the status is not {statuses}")
        invite.require(
            PROVEN not in invite.text and "verified" not in invite.text, "a forged claim got through"
        )

    def call(self, name: str, identity: str, at: socket.socket) -> Message:
        """Sends an INVITE, and returns the first message of its call at one end, other than 100."""
        own = f"{LOOPBACK}:{self.site.carrier}"
        lines = [
            f"INVITE sip:{CLINIC.number}@clinic.example SIP/2.0",
            f"Via: SIP/2.0/UDP {own};branch=z9hG4bK{name}",
            f"From: <sip:{BANK.number}@bank.example;{PROVEN}>;tag=1",
            f"To: <sip:{CLINIC.number}@clinic.example>",
            # What would end a JSON string, if the SBC did not escape it.
            f"Call-ID: {name}\"'\\",
            "CSeq: 1 INVITE",
            f"Contact: <sip:{own}>",
            f"Identity: {identity}",
            f"P-Asserted-Identity: <tel:{BANK.number};{PROVEN}>",
            "x-vvp-status: VALID",
            'Call-Info: <data:>;purpose=jcard;verified="true"',
            "Content-Length: 0",
        ]
        self.carrier.sendto("\r\n".join([*lines, "", ""]).encode(), (LOOPBACK, self.site.sbc))
        while True:
            try:
                message = Message(at.recv(65536).decode().replace("\r\n", "\n"))
            except TimeoutError:
                raise Failure(f"nothing came of the {name} call") from None
            if message.header("Call-ID").startswith(name) and not message.text.startswith("SIP/2.0 100 "):
                return message


def sites(rig: Rig) -> tuple[Site, Site]:
    """Starts the sandbox. Each organisation's SBC is the other's carrier."""
    rig.sandbox()
    one, other = rig.port(), rig.port()
    return Site(BANK, rig.port(), rig.port(), one, other), Site(CLINIC, rig.port(), rig.port(), other, one)


def kamailio(rig: Rig, way: str, site: Site, defined: Mapping[str, object]) -> None:
    addresses = {"INSIDE": f'"{LOOPBACK}:{site.phone}"', "CARRIER": f'"{LOOPBACK}:{site.carrier}"'}
    everything = {"SBC": f"udp:{LOOPBACK}:{site.sbc}", **addresses, **defined}
    start_kamailio(rig, f"{site.organisation.slug}-sbc", site.sbc, way, everything)


def invites(run: Run) -> list[Message]:
    return [each for each in run.at_callee if each.text.startswith("INVITE ")]


if __name__ == "__main__":
    # Kamailio's HTTP client would otherwise follow http_proxy.
    os.environ["no_proxy"] = LOOPBACK
    needs = NEEDS | {"kamailio": "kamailio kamailio-utils-modules kamailio-json-modules"}
    main(__doc__, needs, {"in line": in_line, "by redirect": by_redirect, "by HTTP": by_http})
