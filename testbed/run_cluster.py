#!/usr/bin/env python3
"""Runs several nodes on a real Redis, which is then tampered with, frozen and killed."""

from __future__ import annotations

import signal
import socket
import subprocess
import time
from functools import partial

import redis_server
import sipp_agents
from certificates import certify
from cluster_dispatcher import survives
from cluster_nodes import Node, configure, start
from redis_server import Redis
from rig import (
    BANK,
    CLINIC,
    LOOPBACK,
    PATIENCE_SECONDS,
    Hop,
    Rig,
    main,
    require,
    wait_for,
    wiring,
)
from sipp_agents import Message

# No verdict here may turn on how busy the machine is.
PATIENT = "timeout_ms = 10000\n"
PASSWORD = "p@ss/w0rd#1"
# As in docs/cluster.md.
ACL = ["~vouchline:*", "+set", "+getrange", "+expire", "+del", "+eval", "+select"]


def expect(got: object, wanted: object, what: str) -> None:
    require(got == wanted, f"{what}: {got}, not {wanted}")


def ecosystem(rig: Rig) -> tuple[Redis, Node]:
    """The sandbox, Redis, and the bank's signer."""
    rig.sandbox()
    return Redis(rig), start(rig, "signer", owner=BANK)


def replay_over_http(rig: Rig) -> None:
    redis, bank = ecosystem(rig)
    one, other = (start(rig, name, redis.table + PATIENT) for name in ("one", "other"))
    passport = bank.sign()
    expect(one.judge(passport, "first"), "valid", "a new passport")
    expect(other.judge(passport, "copy"), "replay", "a copy on another node")
    expect(other.judge(passport), "replay", "a copy without a Call-ID")
    expect(other.judge(passport, "first"), "valid", "the same call, asked of another node")
    expect(start(rig, "alone").judge(passport, "copy"), "valid", "a copy outside the cluster")
    one.program.stop()
    expect(start(rig, "one", redis.table + PATIENT).judge(passport, "copy"), "replay", "after a restart")


def replay_in_line(rig: Rig) -> None:
    redis, bank = ecosystem(rig)
    carrier, phone = (Hop(name, LOOPBACK, rig.port()) for name in ("carrier", "phone"))
    hops = [Hop(name, LOOPBACK, rig.port()) for name in ("one", "other", "third")]
    for hop in hops:
        start(rig, hop.name, wiring(hop, inside=phone, outside=carrier) + redis.table + PATIENT)
    one, other, third = hops
    with socket.socket(type=socket.SOCK_DGRAM) as outside, socket.socket(type=socket.SOCK_DGRAM) as inside:
        for end, hop in ((outside, carrier), (inside, phone)):
            end.bind((LOOPBACK, hop.port))
            end.settimeout(PATIENCE_SECONDS)

        def call(node: Hop, call_id: str, passport: str) -> Message:
            """The INVITE as the phone gets it."""
            outside.sendto(invite(carrier, call_id, passport), (LOOPBACK, node.port))
            return receive(inside, "INVITE ", call_id, node)

        def answer(node: Hop, request: Message, status: str) -> None:
            copied = [f"{name}: {request.header(name)}" for name in ("Via", "From", "Call-ID", "CSeq")]
            own = [f"To: {request.header('To')};tag=phone", f"Contact: <sip:{LOOPBACK}:{phone.port}>"]
            inside.sendto(sip(f"SIP/2.0 {status}", *copied, *own), (LOOPBACK, node.port))
            receive(outside, f"SIP/2.0 {status}", request.header("Call-ID"), node)

        passport = bank.sign()
        ringing = call(one, "first", passport)
        expect(ringing.header("X-VVP-Status"), "VALID", "a new passport")
        expect(call(other, "copy", passport).header("X-VVP-Error"), "replay", "a copy while the call rings")
        answer(one, ringing, "486 Busy Here")
        wait_for("the passport is free", lambda: not redis.ask("KEYS", "vouchline:1:spent:*"))
        expect(call(other, "retry", passport).header("X-VVP-Status"), "VALID", "a retry after a failure")

        passport = bank.sign()
        call(one, "moved", passport)
        ringing = call(other, "moved", passport)
        expect(ringing.header("X-VVP-Status"), "VALID", "the same INVITE, after a dispatcher's failover")
        answer(other, ringing, "200 OK")
        spent = partial(redis.ask, "KEYS", "vouchline:1:spent:*")
        wait_for("the answer is known", lambda: "answered" in redis.ask("MGET", *spent()))
        expect(call(third, "moved", passport).header("X-VVP-Error"), "replay", "the same, once answered")


def invite(carrier: Hop, call_id: str, passport: str) -> bytes:
    return sip(
        f"INVITE sip:{CLINIC.number}@clinic.example SIP/2.0",
        f"Via: SIP/2.0/UDP {LOOPBACK}:{carrier.port};branch=z9hG4bK{call_id}",
        f"From: <sip:{BANK.number}@bank.example>;tag=1",
        f"To: <sip:{CLINIC.number}@clinic.example>",
        f"Call-ID: {call_id}",
        "CSeq: 1 INVITE",
        f"Contact: <sip:{LOOPBACK}:{carrier.port}>",
        f"Identity: {passport}",
    )


def sip(*lines: str) -> bytes:
    return "\r\n".join([*lines, "Content-Length: 0", "", ""]).encode()


def receive(end: socket.socket, first_line: str, call_id: str, sender: Hop) -> Message:
    """Passes over the retransmissions of other calls."""
    while True:
        data, (_, port) = end.recvfrom(65536)
        message = Message(data.decode().replace("\r\n", "\n"))
        if message.text.startswith(first_line) and (message.header("Call-ID"), port) == (
            call_id,
            sender.port,
        ):
            return message


def news(rig: Rig) -> None:
    redis, bank = ecosystem(rig)
    alert = start(rig, "alert", redis.table + PATIENT, refresh=1)
    told, alone = start(rig, "told", redis.table + PATIENT), start(rig, "alone")
    for node in (alert, told, alone):
        expect(node.judge(bank.sign()), "valid", "at the start")

    for change, reason in (("revoke bank allocation", "revoked"), ("rotate bank", "signature_invalid")):
        rig.vouchline("sandbox", *change.split(), "--dir", ".")
        wait_for(f"one node says {reason}", partial(says, alert, bank, reason))
        learnt = time.monotonic()
        wait_for(f"the other says {reason}", partial(says, told, bank, reason))
        print(f"     {reason} reached the other node {time.monotonic() - learnt:.2f} s later")
    expect(alone.judge(bank.sign()), "valid", "outside the cluster, and so without the news")


def says(node: Node, bank: Node, reason: str) -> bool:
    return node.judge(bank.sign()) == reason


def tampering(rig: Rig) -> None:
    redis, bank = ecosystem(rig)
    node = start(rig, "node", redis.table + PATIENT, refresh=1)
    expect(node.judge(bank.sign()), "valid", "at the start")

    def copies() -> dict[str, str]:
        return {key: redis.ask("GET", key) for key in redis.ask("KEYS", "vouchline:1:log:*")}

    def replace(forged: dict[str, str]) -> None:
        """Announces forged copies, and waits until the node has put the true ones back."""
        for key, text in forged.items():
            redis.ask("SET", key, last=text.encode())
        redis.ask("SET", "vouchline:1:news", f"forged {time.time()}")
        wait_for("the copies are mended", lambda: all(redis.ask("GET", key) != forged[key] for key in forged))

    wait_for("every log is shared", lambda: len(copies()) == node.metric('cache_entries{kind="log"}'))
    before = copies()
    replace(dict.fromkeys(before, "junk"))
    expect(node.judge(bank.sign()), "valid", "after junk")
    replace({min(before): "x" * (5 << 20)})
    replace({key: text.replace('"s":"0"', '"s":"1"') for key, text in before.items()})
    expect(node.judge(bank.sign()), "valid", "after altered events")

    rig.vouchline("sandbox", "revoke", "bank", "allocation", "--dir", ".")
    wait_for("the node says revoked", partial(says, node, bank, "revoked"))
    wait_for("the revocation is shared", lambda: any(len(v) > len(before[k]) for k, v in copies().items()))
    stale = {key: before[key] for key, text in copies().items() if len(text) > len(before[key])}
    replace(stale)
    expect(node.judge(bank.sign()), "revoked", "after the log was rolled back")
    node.program.stop()
    for key, text in stale.items():
        redis.ask("SET", key, last=text.encode())
    late = start(rig, "late", redis.table + PATIENT)
    expect(late.judge(bank.sign()), "revoked", "on a new node, with only the old log in Redis")


def outage(rig: Rig) -> None:
    redis, bank = ecosystem(rig)
    one, other = (start(rig, name, redis.table + "timeout_ms = 1000\n") for name in ("one", "other"))
    process = redis.program.process
    for name, fail, recover in (
        (
            "frozen",
            partial(process.send_signal, signal.SIGSTOP),
            partial(process.send_signal, signal.SIGCONT),
        ),
        ("dead", process.kill, redis.start),
    ):
        fail()
        passport = bank.sign()
        verdict = one.verify(passport, name)
        expect(verdict["status"], "valid", f"with Redis {name}")
        require("this node only" in str(verdict.get("notes")), f"no caution in {verdict}")
        expect(one.judge(passport, "copy"), "replay", f"a copy on the same node, with Redis {name}")
        one.wait_until(degraded=True)
        expect(one.metric('degraded{part="cluster"}'), 1, "the metric")
        recover()
        for node in (one, other):
            node.wait_until(degraded=False)
        expect(other.judge(passport, "copy"), "replay", f"what was spent while Redis was {name}")
    require("degraded: calls go on" in one.program.output(), "the node did not say that it was degraded")


def logins(rig: Rig) -> None:
    rig.sandbox()
    secure = Hop("redis", LOOPBACK, rig.port())
    certify(rig, [secure, Hop("node", LOOPBACK, 0)])
    tls = ["--tls-cert-file", "redis.pem", "--tls-key-file", "redis.tls-key", "--tls-ca-cert-file", "ca.pem"]
    redis = Redis(rig, ["--tls-port", secure.port, *tls])
    redis.ask("ACL", "SETUSER", "node", "on", f">{PASSWORD}", *ACL)
    redis.ask("ACL", "SETUSER", "reader", "on", f">{PASSWORD}", "~*", "+get")
    redis.ask("CONFIG", "SET", "requirepass", PASSWORD)
    (rig.dir / "password").write_text(f"\ufeff{PASSWORD}\r\n")
    plain, over_tls = f"{LOOPBACK}:{redis.port}", f"rediss://node@{LOOPBACK}:{secure.port}/3"
    in_file, own = 'password_file = "password"\n', 'cert_file = "node.pem"\nkey_file = "node.tls-key"\n'
    everything = f'{in_file}ca_file = "ca.pem"\n{own}'

    for url, rest, code, said in (
        (f"redis://:p%40ss%2Fw0rd%231@{plain}", "", 0, "ok       Redis"),
        (f"redis://{plain}", in_file, 0, "ok       Redis"),
        (over_tls, everything, 0, "ok       Redis"),
        (f"redis://{plain}", "", 1, "it wants a password"),
        (f"redis://:w0rd@{plain}", "", 1, "refuses this user or password"),
        (f"redis://reader@{plain}", in_file, 1, " ".join(ACL)),
        (over_tls, in_file + own, 1, "ca_file"),
        (over_tls, f'{in_file}ca_file = "ca.pem"\n', 1, "cannot be used"),
        (f"redis://:{PASSWORD}@{plain}", "", 2, "%2F"),
    ):
        configure(rig, "checked", f'[cluster]\nredis = "{url}"\n{PATIENT}{rest}')
        check = [str(rig.binary), "check", "--config", "checked.toml"]
        done = subprocess.run(check, cwd=rig.dir, capture_output=True, text=True, check=False)
        output = done.stdout + done.stderr
        require(done.returncode == code and said in output, f"{url} gave {done.returncode}:\n{output}")
        require("w0rd" not in output, f"the password was printed:\n{output}")

    table = f'[cluster]\nredis = "{over_tls}"\n{PATIENT}{everything}'
    one, other = (start(rig, name, table) for name in ("one", "other"))
    passport = start(rig, "signer", owner=BANK).sign()
    expect([one.judge(passport), other.judge(passport)], ["valid", "replay"], "over TLS, under the ACL")
    wait_for("logs are shared under the ACL", lambda: other.metric('cluster_logs_total{direction="read"}'))


if __name__ == "__main__":
    main(
        __doc__,
        redis_server.NEEDS | sipp_agents.NEEDS | {"kamailio": "kamailio", "openssl": "openssl"},
        {
            "a replay over HTTP": replay_over_http,
            "a replay in line": replay_in_line,
            "news": news,
            "tampering": tampering,
            "outage": outage,
            "passwords and TLS": logins,
            "dispatcher, and the caller hangs up": partial(survives, "plain"),
            "dispatcher, and the callee hangs up": partial(survives, "held"),
        },
    )
