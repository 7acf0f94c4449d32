"""Three nodes behind configs/kamailio-cluster.cfg carry SIPp's calls while one of them, and then Redis, is killed.

SIPp - the bank's proxy - Kamailio - one of the clinic's nodes - Kamailio - SIPp
"""

from __future__ import annotations

import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor

from cluster_nodes import Node, start
from redis_server import Redis
from rig import BANK, LOOPBACK, Hop, Rig, require, wait_for, wiring
from shipped import example, start_kamailio
from sipp_agents import Agents

CALLS, RATE, HOLD_MS = 120, 15, 4000
# Enough that every node has some.
CALLS_BEFORE_A_KILL = 30


def survives(story: str, rig: Rig) -> None:
    rig.sandbox()
    redis = Redis(rig)
    caller, bank, outer, inner, callee = (Hop(name, LOOPBACK, rig.port()) for name in "abcde")
    nodes = behind_kamailio(rig, redis, bank, outer, inner, callee)
    rig.proxy(BANK, bank.port, wiring(bank, inside=caller, outside=outer))
    agents, remote = Agents(rig, caller.port, callee.port, f"{LOOPBACK}:{bank.port}"), rig.port()
    victim, *survivors = nodes

    def arrived(method: str) -> set[str]:
        return calls_with(agents, f"{story}-callee", "received", method)

    def toggle_new_calls() -> None:
        with socket.socket(type=socket.SOCK_DGRAM) as control:
            control.sendto(b"p", (LOOPBACK, remote))

    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(agents.call, story, CALLS, RATE, ["-d", str(HOLD_MS)], remote)
        wait_for("calls are up", lambda: load.done() or len(arrived("ACK")) >= CALLS_BEFORE_A_KILL)
        # A call that is still being set up dies with its node, as with any stateful element.
        toggle_new_calls()
        time.sleep(0.3)
        wait_for("no call is being set up", lambda: is_settled(agents, story))
        orphans = victim.metric("calls_active")
        victim.program.process.kill()
        toggle_new_calls()
        wait_for("more calls are up", lambda: load.done() or len(arrived("ACK")) >= 2 * CALLS_BEFORE_A_KILL)
        with_redis = len(arrived("INVITE"))
        redis.program.process.kill()
        load.result().check_verified(CALLS)

    require(orphans > 0, "the node that was killed had no call")
    require(with_redis < CALLS, "no call began without Redis")
    for node in survivors:
        node.wait_until(degraded=True)
        lines = (rig.dir / f"{node.program.name}-calls.jsonl").read_text().split("\n")[:-1]
        require(any(json.loads(line)["event"] == "verdict" for line in lines), "a node had no call")
    redis.start()
    for node in survivors:
        node.wait_until(degraded=False)
    print(f"     {orphans:.0f} calls outlived their node, and {CALLS - with_redis} began without Redis")


def calls_with(agents: Agents, end: str, direction: str, method: str) -> set[str]:
    messages = agents.messages(end, direction)
    return {each.header("Call-ID") for each in messages if each.text.startswith(f"{method} ")}


def is_settled(agents: Agents, story: str) -> bool:
    """Whether each end has had an ACK for each INVITE that the other has sent."""
    ends = [f"{story}-caller", f"{story}-callee"]
    return all(
        calls_with(agents, one, "sent", "INVITE") <= calls_with(agents, other, "received", "ACK")
        for one, other in (ends, ends[::-1])
    )


def behind_kamailio(rig: Rig, redis: Redis, carrier: Hop, outer: Hop, inner: Hop, pbx: Hop) -> list[Node]:
    (rig.dir / "contact.secret").write_text("the same on every node")
    ports = [rig.port() for _ in range(3)]
    shared = {"10.0.0.5:5060": outer.port, "10.0.0.5:5062": inner.port, "10.0.0.30:6379": redis.port}
    nodes = [
        start(rig, f"node-{port}", example("cluster-node.toml", {"10.0.0.21:5060": port, **shared}))
        for port in ports
    ]
    (rig.dir / "nodes").write_text("".join(f"1 sip:{LOOPBACK}:{port}\n" for port in ports))
    defined = {
        "OUTER": f"udp:{LOOPBACK}:{outer.port}",
        "INNER": f"udp:{LOOPBACK}:{inner.port}",
        "INNER_PORT": inner.port,
        "INSIDE": f'"{LOOPBACK}:{pbx.port}"',
        "CARRIER": f'"{LOOPBACK}:{carrier.port}"',
        "NODES": f'"{rig.dir / "nodes"}"',
    }
    start_kamailio(rig, "dispatcher", inner.port, "cluster", defined)
    return nodes
