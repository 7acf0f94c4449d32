#!/usr/bin/env python3
"""SIPp calls through two proxies, with a live agent for the person at each end. The typing is synthetic."""

import random
from functools import partial

from rig import BANK, CLINIC, LOOPBACK, Organisation, Program, Rig, main, require, wait_for
from sipp_agents import NEEDS, Agents, Message

CALLS = 3
# The wait is for a loaded machine, and the interval so that a short call has later tokens.
TABLES = """
[http]
listen = "{address}"
[devices]
file = "{slug}-devices.json"
[rvp]
wait_ms = 10000
interval_seconds = 1
"""


def go_in_both_directions(rig: Rig) -> None:
    port = rig.sandbox()
    bank_agent, _ = seat(rig, BANK, port), seat(rig, CLINIC, port + 2)
    phones = Agents(rig, caller_port=port + 1, callee_port=port + 3, first_hop=f"{LOOPBACK}:{port}")
    run = phones.call("plain", count=CALLS, rate=2, options=["-d", "4000"])
    call_ids = run.check_verified(CALLS)
    for message in run.at_callee + run.at_caller:
        message.require(not message.text.startswith("INFO "), "a phone was sent a package it never offered")
        if message.text.startswith(("INVITE ", "BYE ", "SIP/2.0 200 ")):
            check_go(message)
    for organisation, side in ((CLINIC, "caller"), (BANK, "callee")):
        for event in ("verdict", "human"):
            is_logged = partial(all_go, rig, organisation, (event, side), call_ids)
            wait_for(f"each {side} has a {event} line that says GO", is_logged)

    rig.vouchline("devices", "--config", f"{BANK.slug}.toml", "revoke", BANK.number)
    wait_for("the revoked agent ends", lambda: bank_agent.process.poll() is not None)
    require("revoked" in bank_agent.output(), f"it did not say why:\n{bank_agent.output()}")
    run = phones.call("plain", count=1, rate=1)
    run.check_verified(1)
    for message in run.at_callee:
        message.require(not message.header("X-RVP-Resolution"), "a revoked device was vouched for")


def seat(rig: Rig, organisation: Organisation, port: int) -> Program:
    """Starts an organisation's proxy, and an agent that is enrolled for its number."""
    slug, address = organisation.slug, f"{LOOPBACK}:{rig.port()}"
    with (rig.dir / f"{slug}.toml").open("a") as config:
        config.write(TABLES.format(address=address, slug=slug))
    proxy = rig.proxy(organisation, port)
    proxy.wait_for("it is ready", lambda: "listening on" in proxy.output())
    return start_agent(rig, organisation, address)


def start_agent(rig: Rig, organisation: Organisation, address: str) -> Program:
    """`address` is the running proxy's HTTP listener."""
    slug = organisation.slug
    typist = random.Random(slug)
    (rig.dir / f"{slug}-earlier.keys").write_text(typing(typist, 600))
    (rig.dir / f"{slug}-now.keys").write_text(typing(typist, 100))

    agent = ["agent", "--dir", f"{slug}-agent"]
    rig.vouchline(*agent, "enrol", "--keys", f"{slug}-earlier.keys")
    code = rig.vouchline("devices", "--config", f"{slug}.toml", "code", organisation.number)
    rig.vouchline(*agent, "join", "--proxy", f"ws://{address}", "--code", code)
    running = rig.start(f"{slug}-agent", [rig.binary, *agent, "run", "--keys", f"{slug}-now.keys"])
    running.wait_for("it connects", lambda: "Connected" in running.output())
    return running


def typing(typist: random.Random, keys: int) -> str:
    events, down = [], 0.0
    for key in range(keys):
        down += typist.gauss(200, 25)
        events += [(down, "down", key % 26), (down + typist.gauss(90, 10), "up", key % 26)]
    return "".join(f"{time:.0f} {kind} k{key}\n" for time, kind, key in sorted(events))


def check_go(message: Message) -> None:
    message.require(message.headers("X-RVP-Resolution") == ["GO"], "the person is not verified")
    message.require(float(message.header("X-RVP-Confidence")) >= 0.85, "GO below the threshold")


def all_go(rig: Rig, organisation: Organisation, kind: tuple[str, str], call_ids: set[str]) -> bool:
    lines = [line for line in rig.call_log(organisation) if (line["event"], line["side"]) == kind]
    for line in lines:
        require(line.get("human", {}).get("resolution") == "GO", f"logged {line}")
    return {line["call_id"] for line in lines} == call_ids


if __name__ == "__main__":
    main(__doc__, NEEDS, {"GO in both directions, until a device is revoked": go_in_both_directions})
