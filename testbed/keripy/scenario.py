"""What is done, and what must follow from it."""

import argparse
import json
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from phone import Call, Phones
from shell import Failure, Shell, free_ports, install_keripy

HERE = Path(__file__).resolve().parent
PROJECT = HERE.parents[1]
ACME_NUMBER = "+442079460123"
OTHER_NUMBER = "+441614960123"
PATIENCE_SECONDS = 60


def main() -> int:
    parser = argparse.ArgumentParser(description="Runs docs/signing.md against live keripy.")
    parser.add_argument("binary", type=Path, help="the vouchline binary")
    parser.add_argument("--venv", type=Path, default=PROJECT / "target/keripy", help="where keripy goes")
    parser.add_argument("--keep", action="store_true", help="keep the working folder")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))

    folder = Path(tempfile.mkdtemp(prefix="vouchline-keripy-"))
    shutil.copytree(PROJECT / "testbed/schemas", folder / "schemas")
    try:
        with Shell(folder, args.binary.resolve(), install_keripy(args.venv.resolve())) as shell:
            follow_the_page(shell)
            keripy_accepts_the_sandbox(shell)
    except (Failure, OSError, subprocess.SubprocessError) as failure:
        print(f"FAILED: {failure}\nThe logs are in {folder}", file=sys.stderr)
        return 1
    if args.keep:
        print(f"Kept {folder}")
    else:
        shutil.rmtree(folder)
    return 0


def follow_the_page(shell: Shell) -> None:
    first = free_ports(19)
    offsets = {5642: 0, 5643: 1, 5644: 2, 8042: 3, 5070: 4, 5071: 5, 5080: 6, 5081: 7}
    ports = {written: first + offset for written, offset in offsets.items()}
    page = (PROJECT / "docs/signing.md").read_text(encoding="utf-8")
    page = re.sub(r"\b\d{4}\b", lambda found: str(ports.get(int(found[0]), found[0])), page)
    *setup, rotate, reload, change_witnesses, rotate_acme, revoke = re.findall(r"```sh\n(.*?)```", page, re.S)

    for number, block in enumerate(setup, 1):
        shell.run(block)
        report(f"step {number} of the page")
    with Phones(acme=(ports[5071], ports[5070]), far=(ports[5081], ports[5080])) as phones:
        expect(phones, "a call on kli's credentials", "VALID")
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
        state = ask_keripy(shell, f"{witness['url']}/oobi/{signer['aid']}/witness")["identifiers"]
        same(state.get(signer["aid"]), {"sn": 3, "keys": [signer["public_key"]]}, "the signer's key state")
    report("keripy accepts the signer's log from each of its witnesses")


def keripy_accepts_the_sandbox(shell: Shell) -> None:
    shell.run(
        """vouchline sandbox > sandbox.log 2>&1 &
        until grep -q Serving sandbox.log; do kill -0 $!; sleep 0.1; done
        vouchline sandbox rotate bank"""
    )
    revoked = re.findall(r"E[\w-]{43}", shell.run("vouchline sandbox revoke bank brand"))[0]
    config = (shell.folder / "sandbox/bank.toml").read_text(encoding="utf-8")
    kid, evd = (re.findall(rf'^{key} = "(.*)"', config, re.M)[0] for key in ("kid", "evd"))
    witness, signer = re.findall(r"(.*)/oobi/(.*)/witness", kid)[0]
    brand_root = re.findall(r'brand_roots = \["(.*)"\]', config)[0]

    news = [f"{witness}/oobi/{brand_root}/witness", f"{witness}/query?typ=tel&vcid={revoked}"]
    found = ask_keripy(shell, f"{witness}/oobi", kid, evd, *news)
    same(found["identifiers"].get(signer, {}).get("sn"), 1, "the sandbox signer's sequence number")
    same(sorted(found["credentials"].values()), ["iss"] * 5 + ["rev"], "the bank's credentials")
    same(found["credentials"][revoked], "rev", "the brand's state")
    same(len(found["locations"]), 3, "the number of witnesses located")
    report("keripy accepts the sandbox's logs, locations, credentials, rotation and revocation")


def expect(phones: Phones, what: str, status: str, reason: str | None = None) -> None:
    """Calls both ways until Acme's passport, as the caller's and as the callee's, gets the verdict."""
    wanted = Call(status, reason, "Acme Ltd" if status == "VALID" else None)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        got = (phones.call_out(ACME_NUMBER, OTHER_NUMBER), phones.call_in(OTHER_NUMBER, ACME_NUMBER))
        if got == (wanted, wanted):
            return report(f"{what} is {status} {reason or ''}".rstrip() + ", placed and answered")
        if time.monotonic() > deadline:
            raise Failure(f"{what}: wanted {wanted}, got {got}")
        time.sleep(0.5)


def ask_keripy(shell: Shell, *urls: str) -> dict[str, Any]:
    command = [str(shell.python), str(HERE / "judge.py"), str(shell.folder / "schemas"), *urls]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=shell.environment, timeout=120)
    found: dict[str, Any] = json.loads(output.stdout)
    return found


def same(got: object, wanted: object, what: str) -> None:
    if got != wanted:
        raise Failure(f"by keripy, {what} is {got}, not {wanted}")


def report(what: str, started: float = time.monotonic()) -> None:
    print(f"{time.monotonic() - started:5.0f} s  ok  {what}", flush=True)
