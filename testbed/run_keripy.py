#!/usr/bin/env python3
"""Runs docs/signing.md against live keripy, and has keripy verify the events that Vouchline makes.

It needs Python 3.13, on PATH or in pyenv, and libsodium. It installs keripy in target/keripy, or in $KERIPY_VENV.
"""

import json
import re
import shlex
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any

from keripy_phone import Call, Phones
from keripy_shell import Shell, keripy_python, without_proxies
from rig import BANK, CLINIC, PATIENCE_SECONDS, Rig, main, require, wait_for

HERE = Path(__file__).resolve().parent
ACME_NUMBER, OTHER_NUMBER = BANK.number, CLINIC.number


def signing_page(rig: Rig) -> None:
    shutil.copytree(HERE / "schemas", rig.dir / "schemas")
    with Shell(rig.dir, rig.binary) as shell:
        follow_the_page(shell, rig.port(13))


def follow_the_page(shell: Shell, first: int) -> None:
    offsets = {5642: 0, 5643: 1, 5644: 2, 8042: 3, 5070: 4, 5071: 5, 5080: 6, 5081: 7}
    ports = {written: first + offset for written, offset in offsets.items()}
    page = (HERE.parent / "docs/signing.md").read_text(encoding="utf-8")
    page = re.sub(r"\b\d{4}\b", lambda found: str(ports.get(int(found[0]), found[0])), page)
    *setup, rotate, reload, change_witnesses, rotate_acme, revoke = re.findall(
        r"```sh\n(.*?)```", page, re.DOTALL
    )

    for number, block in enumerate(setup, 1):
        shell.run(block)
        report(f"step {number} of the page")
    with Phones(acme=(ports[5071], ports[5070]), far=(ports[5081], ports[5080])) as phones:
        expect(phones, "a call on kli's credentials", "VALID")
        interact_with_the_signers_key(shell)
        shell.run(rotate)
        expect(phones, "a call signed with the retired key", "INVALID", "signature_invalid")
        shell.run(reload)
        expect(phones, "a call signed with the new key", "VALID")
        shell.run(change_witnesses)
        expect(phones, "a call after a witness is removed", "VALID")
        shell.run("vouchline id rotate $(printf -- '--witness %s ' $WITNESSES); kill -HUP $ACME_PROXY")
        expect(phones, "a call after a witness is added", "VALID")
        shell.run(rotate_acme)
        # A new process has no cached state that could stand in for the rotated log.
        shell.run("vouchline check --config acme.toml")
        expect(phones, "a call after the issuer rotates", "VALID")
        shell.run(revoke)
        expect(phones, "a call after the numbers are revoked", "INVALID", "revoked")

    signer = json.loads(shell.run("vouchline id show --json"))
    for witness in signer["witnesses"]:
        state = ask_keripy(f"{witness['url']}/oobi/{signer['aid']}/witness")["identifiers"]
        same(state.get(signer["aid"]), {"sn": 3, "keys": [signer["public_key"]]}, "the signer's key state")
    report("keripy accepts the signer's log from each of its witnesses")


def interact_with_the_signers_key(shell: Shell) -> None:
    """Makes the next rotation a recovery."""
    shell.run(f"vouchline id show --json | python {shlex.quote(str(HERE / 'keripy_interact.py'))}")
    served = 'curl --silent "$(oobi $SIGNER)"'
    wait_for("a witness serves the interaction", lambda: '"t":"ixn"' in shell.run(served))
    report("an interaction is added to the signer's log, for its rotation to supersede")


def keripy_accepts_the_sandbox(rig: Rig) -> None:
    rig.sandbox()
    rig.start("rotate", [rig.binary, "sandbox", "rotate", "bank", "--dir", "."]).finish()
    revocation = rig.start("revoke", [rig.binary, "sandbox", "revoke", "bank", "brand", "--dir", "."])
    revocation.finish()
    revoked = re.findall(r"E[\w-]{43}", revocation.output())[0]
    config = (rig.dir / "bank.toml").read_text(encoding="utf-8")
    kid, evd = (re.findall(rf'^{key} = "(.*)"', config, re.MULTILINE)[0] for key in ("kid", "evd"))
    witness, signer = re.findall(r"(.*)/oobi/(.*)/witness", kid)[0]
    brand_root = re.findall(r'brand_roots = \["(.*)"\]', config)[0]

    news = [f"{witness}/oobi/{brand_root}/witness", f"{witness}/query?typ=tel&vcid={revoked}"]
    found = ask_keripy(f"{witness}/oobi", kid, evd, *news)
    same(found["identifiers"].get(signer, {}).get("sn"), 1, "the sandbox signer's sequence number")
    same(sorted(found["credentials"].values()), ["iss"] * 5 + ["rev"], "the bank's credentials")
    same(found["credentials"][revoked], "rev", "the brand's state")
    same(len(found["locations"]), 3, "the number of witnesses located")


def expect(phones: Phones, what: str, status: str, reason: str | None = None) -> None:
    """Calls both ways until Acme's passport, as the caller's and as the callee's, gets the verdict."""
    wanted = Call(status, reason, "Acme Ltd" if status == "VALID" else None)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        got = (phones.call_out(ACME_NUMBER, OTHER_NUMBER), phones.call_in(OTHER_NUMBER, ACME_NUMBER))
        if got == (wanted, wanted):
            return report(f"{what} is {status} {reason or ''}".rstrip() + ", placed and answered")
        require(time.monotonic() < deadline, f"{what}: wanted {wanted}, got {got}")
        time.sleep(0.5)


def ask_keripy(*urls: str) -> dict[str, Any]:
    command = [str(keripy_python()), str(HERE / "keripy_judge.py"), str(HERE / "schemas"), *urls]
    judge = subprocess.run(command, check=False, capture_output=True, text=True, env=without_proxies())
    require(judge.returncode == 0, f"keripy failed on {urls}:\n{judge.stderr}")
    found: dict[str, Any] = json.loads(judge.stdout)
    return found


def same(got: object, wanted: object, what: str) -> None:
    require(got == wanted, f"by keripy, {what} is {got}, not {wanted}")


def report(what: str) -> None:
    print(f"     {what}", flush=True)


if __name__ == "__main__":
    main(
        __doc__,
        {"curl": "curl"},
        {"docs/signing.md with kli": signing_page, "keripy accepts the sandbox": keripy_accepts_the_sandbox},
    )
