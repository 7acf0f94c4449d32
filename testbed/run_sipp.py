#!/usr/bin/env python3
"""Drives SIPp's calls through a signing and a verifying proxy, and checks the headers and both logs."""

from rig import BANK, CLINIC, LOOPBACK, Rig, main, require
from sipp_agents import NEEDS, PATIENT, Agents


def thousand_calls(rig: Rig) -> None:
    run = between_two_proxies(rig).call("plain", count=1000, rate=100)
    rig.check_logs(run.check_verified(1000))


def with_loss(rig: Rig) -> None:
    agents = between_two_proxies(rig)
    options = ["-lost", "5", *PATIENT]
    rig.check_logs(agents.call("plain", count=200, rate=50, options=options).check_verified(200))
    for end in ("plain-caller", "plain-callee"):
        require("message lost" in agents.trace(end), f"{end} lost nothing, so nothing was shown")


def between_two_proxies(rig: Rig) -> Agents:
    port = rig.sandbox()
    rig.proxy(BANK, port)
    rig.proxy(CLINIC, port + 2)
    return Agents(rig, caller_port=port + 1, callee_port=port + 3, first_hop=f"{LOOPBACK}:{port}")


if __name__ == "__main__":
    main(__doc__, NEEDS, {"1000 calls at 100 a second": thousand_calls, "200 calls with 5% loss": with_loss})
