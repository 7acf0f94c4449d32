#!/usr/bin/env python3
"""Puts a record-routing Kamailio on either side of both proxies, over UDP, TCP and mutual TLS.

SIPp - Kamailio - the bank's proxy - Kamailio - the clinic's proxy - Kamailio - SIPp
"""

from __future__ import annotations

from functools import partial
from pathlib import Path

from certificates import certify
from rig import BANK, CLINIC, LOOPBACK, Hop, Rig, main, require, wiring
from sipp_agents import NEEDS, Agents, Message

CONFIG = Path(__file__).resolve().parent / "kamailio.cfg"
CALLS = 10


def calls_over(transport: str, rig: Rig) -> None:
    rig.sandbox()
    names = ("bank-pbx", "bank", "carrier", "clinic", "clinic-pbx")
    # Each has an address of its own, since a connection's source port says nothing.
    hops = [Hop(name, f"127.0.0.{11 + index}", rig.port(), transport) for index, name in enumerate(names)]
    bank_pbx, bank, carrier, clinic, clinic_pbx = hops
    if transport == "tls":
        certify(rig, hops)
    agents = Agents(rig, rig.port(), rig.port(), first_hop=f"{bank_pbx.ip}:{bank_pbx.port}")
    rig.proxy(BANK, bank.port, wiring(bank, inside=bank_pbx, outside=carrier))
    rig.proxy(CLINIC, clinic.port, wiring(clinic, inside=clinic_pbx, outside=carrier))
    kamailio(rig, bank_pbx, bank.uri)
    kamailio(rig, carrier, clinic.uri)
    kamailio(rig, clinic_pbx, f"sip:{LOOPBACK}:{agents.callee_port}")

    call_ids: set[str] = set()
    for story in ("plain", "held"):
        run = agents.call(story, count=CALLS, rate=20)
        call_ids |= run.check_verified(CALLS)
        check_path(run.at_callee, ["bank-pbx/udp", f"carrier/{transport}", f"clinic-pbx/{transport}"])
        check_path(run.at_caller, ["clinic-pbx/udp", f"carrier/{transport}", f"bank-pbx/{transport}"])
        acknowledged = {each.header("Call-ID") for each in run.at_callee if each.text.startswith("ACK ")}
        require(len(acknowledged) == CALLS, f"the ACK of only {len(acknowledged)} calls arrived")
    rig.check_logs(call_ids)


def check_path(received: list[Message], path: list[str]) -> None:
    """Every request, in a dialog too, passed all three Kamailios and kept to the transport."""
    for request in (each for each in received if not each.text.startswith("SIP/2.0 ")):
        request.require(request.headers("X-Relayed") == path, f"it did not come by {path}")


def kamailio(rig: Rig, hop: Hop, next_uri: str) -> None:
    defined: dict[str, object] = {"HOP_NAME": hop.name, "NEXT": next_uri}
    if hop.transport == "tls":
        defined |= {"WITH_TLS": "yes", "AUTHORITY": rig.dir / "ca.pem"}
        defined |= {
            "CERTIFICATE": rig.dir / f"{hop.name}.pem",
            "PRIVATE_KEY": rig.dir / f"{hop.name}.tls-key",
        }
    command: list[object] = ["kamailio", "-DD", "-E", "-f", CONFIG, "-Y", rig.dir, "-w", rig.dir]
    command += ["-A", f"OWN_IP={hop.ip}"]
    for transport in sorted({"udp", hop.transport}):
        command += ["-l", f"{transport}:{hop.ip}:{hop.port}"]
    for name, value in defined.items():
        command += ["-A", f'{name}="{value}"']
    rig.server(hop.name, hop.port, command, over={"udp", "udp" if hop.transport == "udp" else "tcp"})


if __name__ == "__main__":
    needs = NEEDS | {"kamailio": "kamailio kamailio-tls-modules", "openssl": "openssl"}
    main(
        __doc__, needs, {f"Kamailio over {each}": partial(calls_over, each) for each in ("udp", "tcp", "tls")}
    )
