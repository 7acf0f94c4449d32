#!/usr/bin/env python3
"""H2H against pycose, on SoftHSM, and during SIPp's calls through two proxies."""

import hashlib
import io
import json
import os
import pty
import select
import subprocess

import cbor2
from h2h_line import Line
from h2h_people import PIN, SOFTHSM, Person
from h2h_pycose import Key, now, payload, point, verified
from rig import (
    BANK,
    CLINIC,
    PATIENCE_SECONDS,
    Program,
    Rig,
    main,
    require,
)
from sipp_agents import NEEDS

DAY = 86_400_000


def pycose_and_the_agent_read_each_other(rig: Rig) -> None:
    ours, theirs, session = Person(rig, "Treasurer").with_token(), Key(), Key()
    offered = ours.offer().read_bytes()
    identity = payload(offered)[2]
    contact = verified(offered, identity)
    require(list(contact) == list(range(10)), f"not the fields of a Contact Object: {contact}")
    require([contact[key] for key in (0, 1, 4, 5, 9)] == [2, 1, -8, "Treasurer", 1], f"read {contact}")

    (rig.dir / "theirs").write_bytes(theirs.sign(theirs.contact(now())))
    keys = b"".join(sorted([point(identity), point(theirs.public)]))
    digest = hashlib.sha256(b"H2H-RelationshipFingerprint-v1" + keys).digest()
    groups = [f"{int.from_bytes(digest[at : at + 4]) % 100_000:05}" for at in range(0, 32, 4)]
    ours.run("pair", "theirs", typed="y\n", says=" ".join(groups))

    ours.run("sign", "--to", "Pycose", "Pay 900", "--out", "signed", typed=f"{PIN}\n")
    record = io.BytesIO((rig.dir / "signed").read_bytes())
    first, second = cbor2.dumps(cbor2.load(record)), cbor2.dumps(cbor2.load(record))
    credential = verified(first, identity)
    peer = hashlib.sha256(point(theirs.public)).digest()
    require([credential[key] for key in (0, 1, 3, 4, 7)] == [3, 1, identity, peer, 1], f"read {credential}")
    message = verified(second, credential[2])
    require([message[key] for key in (0, 1, 3, 4)] == [4, 1, 1, "Pay 900"], f"read {message}")

    peer, at = hashlib.sha256(point(identity)).digest(), now()
    delegation = theirs.sign(dict(enumerate([3, 1, session.public, theirs.public, peer, at, at + DAY, 2])))
    for number, code, says in [(70, 0, "> Paid"), (6, 0, "assurance 2"), (6, 1, "step 7"), (5, 1, "step 7")]:
        (rig.dir / "reply").write_bytes(
            delegation + session.sign(dict(enumerate([4, number, at, 1, "Paid"])))
        )
        ours.run("check", "reply", code=code, says=says)


def inspect_judges_what_pycose_made(rig: Rig) -> None:
    reader, key, at = Person(rig, "Reader"), Key(), 1_780_000_000_000
    good = key.contact(at)
    cases = [
        (key.sign(good), 0, "VALID: a Contact Object from Pycose; assurance 2"),
        (key.sign({**good, 3: point(Key().public), 4: -7}), 0, "VALID"),
        (key.sign({**good, 9: 3, 10: b"\x07" * 5200}), 0, "assurance 2 of 3"),
        (key.sign({**good, 9: 3, 10: b"\x07" * 8200}), 1, "step 1"),
        (key.sign(good)[:-1], 1, "step 1"),
        (key.sign_bytes(cbor2.dumps(dict(reversed(good.items())))), 1, "step 2"),
        (key.sign({**good, 11: 0}), 1, "step 2"),
        (key.sign({**good, 0: 1}), 1, "step 3"),
        (key.sign({**good, 1: 2}), 1, "step 4"),
        (key.sign({**good, 6: at - 300_001}), 1, "step 5"),
        (Key().sign(good), 1, "step 7"),
        (
            key.sign(dict(enumerate([1, 1, key.public, bytes(32), -8, at, at + DAY, 1]))),
            1,
            "Key Binding Object\n",
        ),
        (cbor2.dumps({0: 16, 1: bytes(32), 2: 1}), 1, "Presence Challenge\n"),
        (key.sign(dict(enumerate([17, bytes(32), 1, bytes(32), at]))), 1, "Presence Response\n"),
    ]
    for made, code, says in cases:
        (rig.dir / "object").write_bytes(made)
        reader.run("inspect", "--at", at // 1000, "object", code=code, says=says)


def softhsm_keeps_the_key_and_wants_its_pin_each_time(rig: Rig) -> None:
    person = Person(rig, "Treasurer").with_token()
    tool = ["pkcs11-tool", "--module", SOFTHSM, "--token-label", "h2h", "--list-objects", "--type", "privkey"]
    hidden, listed = rig.start("hidden", tool), rig.start("listed", [*tool, "--login", "--pin", PIN])
    hidden.finish()
    listed.finish()
    require("Private Key" not in hidden.output(), "the key is in reach without the PIN")
    require("always sensitive, never extractable" in listed.output(), f"the key may leave: {listed.output()}")
    person.run("offer", code=2, says="no PIN was given")
    person.run("offer", typed="000000\n000000\n", code=2, says="the PIN was wrong")
    person.run("offer", typed=f"000000\n{PIN}\n", says="h2h:")
    require(PIN not in typed_at_a_terminal(person), "the PIN was shown")
    other = Person(rig, "Other")
    other.run("identity", "--name", "Other", "--pkcs11", SOFTHSM, "--token", "x", code=2, says='["h2h"]')
    other.run(
        "identity", "--name", "Other", "--pkcs11", "./none.so", "--token", "x", code=2, says="cannot load"
    )


def a_challenge_during_a_call(rig: Rig) -> None:
    line = Line(rig)
    treasurer, clerk = Person(rig, "Treasurer").with_token(), Person(rig, "Clerk").with_demo_key()
    treasurer.meet(clerk)
    line.join(treasurer, BANK)
    line.join(clerk, CLINIC)
    clerk.run("challenge", "Treasurer", code=2, says="not on an answered call")
    treasurer.run("rotate", typed=f"{PIN}\n")
    identity_file = clerk.dir / "h2h" / "identity.json"
    identity = json.loads(identity_file.read_text())
    identity_file.write_text(json.dumps({**identity, "bound_at": identity["bound_at"] - 25 * DAY}))
    with line.call():
        clerk.run("challenge", "Treasurer", code=1, says="NOT SUPPORTED")
        require(json.loads(identity_file.read_text())["bound_at"] > identity["bound_at"], "no renewal")
        asked, _ = answering(treasurer, f"{PIN}\n"), answering(clerk, "")
        clerk.run("challenge", "Treasurer", says=f"Treasurer is on the call with {BANK.number}; assurance 1")
        asked.wait_for("it says so", lambda: "ANSWERED: Clerk" in asked.output())
        require(asked.output().count("PIN to prove to Clerk") == 1, f"not one PIN: {asked.output()}")
        clerk.run("challenge", "Treasurer", code=2, says="less than 5 minutes")
        treasurer.run("challenge", "Clerk", says="a demo key")
        forget_challenges(clerk)
        clerk.run("challenge", "Treasurer", code=1, says="was asked less than 5 minutes ago")
        forget_challenges(clerk, treasurer)
        clerk.run("challenge", "Treasurer", "--assurance", 2, code=1, says="cannot give the assurance")
        forget_challenges(clerk)
        clerk.run("challenge", "Treasurer", code=1, says="declined")
        asked.wait_for("it wants the PIN again", lambda: "no PIN was given" in asked.output())
        clerk.run("mute", "Treasurer")
        treasurer.run("challenge", "Clerk", code=1, says="declined")
    for organisation in (BANK, CLINIC):
        rig.logged(organisation, "h2h", at_least=1)
        require("Treasurer" not in json.dumps(rig.call_log(organisation)), "a proxy logged who was asked")


def an_impostor_and_a_far_end_without_h2h(rig: Rig) -> None:
    line = Line(rig)
    treasurer, clerk, impostor = (
        Person(rig, name).with_demo_key() for name in ("Treasurer", "Clerk", "Other")
    )
    treasurer.meet(clerk)
    line.join(clerk, CLINIC)
    with line.call():
        clerk.run("challenge", "Treasurer", code=1, says="NOT SUPPORTED")
    line.join(impostor, BANK)
    answering(impostor, "")
    with line.call():
        clerk.run("challenge", "Treasurer", code=1, says="has not paired with you")
        impostor.offer()
        impostor.run("pair", clerk.offer(), typed="y\n")
        clerk.run("challenge", "Treasurer", code=1, says="section 5.4, step 7")
    verdicts = [entry["status"] for entry in rig.logged(CLINIC, "verdict", at_least=2)]
    require(verdicts == ["valid", "valid"], f"the organisation was not valid: {verdicts}")


def answering(person: Person, typed: str) -> Program:
    """Starts `answer`, with what its person will type."""
    (person.dir / "typed").write_text(typed)
    shell = ["sh", "-c", 'exec "$@" <"$0"', person.dir / "typed"]
    program = person.rig.start(person.name, [*shell, *person.command("answer")])
    program.wait_for("it waits", lambda: "Waiting" in program.output())
    return program


def forget_challenges(*people: Person) -> None:
    """Spares the run the 5 minutes between challenges."""
    for person in people:
        path = person.dir / "h2h" / "contacts.json"
        state = json.loads(path.read_text())
        state["contacts"][0].update(challenged_at=None, asked_at=None)
        path.write_text(json.dumps(state))


def typed_at_a_terminal(person: Person) -> str:
    """What a terminal shows while the PIN is typed for an offer."""
    screen, terminal = pty.openpty()
    command = person.command("offer", "--out", person.rig.dir / "typed.contact")
    process, shown = subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal), ""
    for awaited, typed in (("PIN to sign your Contact Object: ", f"{PIN}\n"), ("5 minutes", "")):
        while awaited not in shown:
            require(select.select([screen], [], [], PATIENCE_SECONDS)[0], f"the terminal shows {shown!r}")
            shown += os.read(screen, 4096).decode()
        os.write(screen, typed.encode())
    require(process.wait() == 0, shown)
    return shown


if __name__ == "__main__":
    checks = [
        pycose_and_the_agent_read_each_other,
        inspect_judges_what_pycose_made,
        softhsm_keeps_the_key_and_wants_its_pin_each_time,
        a_challenge_during_a_call,
        an_impostor_and_a_far_end_without_h2h,
    ]
    needs = {**NEEDS, "softhsm2-util": "softhsm2", "pkcs11-tool": "opensc"}
    main(__doc__, needs, {check.__name__.replace("_", " "): check for check in checks})
