#!/usr/bin/env python3
"""Inspects real phones' attestation chains: run_attestation.py BINARY FOLDER.

FOLDER has roots.json, a list of PEM roots, and each chain as NAME.pem with its decoded extension as NAME.json.
A chain without one is malformed. They are from https://github.com/android/keyattestation.
"""

import json
import re
import sys
from functools import partial
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.serialization import Encoding
from h2h_people import Person
from h2h_pycose import Key
from rig import Rig, main, require

PLACES = {"TRUSTED_ENVIRONMENT": "a TEE", "STRONG_BOX": "StrongBox"}
DAY = 86400


def check(path: Path, rig: Rig) -> None:
    chain = x509.load_pem_x509_certificates(path.read_bytes())
    certificates = [certificate.public_bytes(Encoding.DER) for certificate in chain]
    first = max(int(each.not_valid_before_utc.timestamp()) for each in chain[1:-1])
    last = min(int(each.not_valid_after_utc.timestamp()) for each in chain[1:-1])
    person, key = Person(rig, "Reader"), Key()

    def inspect(evidence: bytes, at: int, code: int, says: str) -> str:
        (rig.dir / "object").write_bytes(key.sign({**key.contact(at * 1000), 9: 3, 10: evidence}))
        return person.run("inspect", "--at", at, "object", code=code, says=says)

    evidence = b"".join(certificates)
    inspect(evidence, first, 0, "assurance 2 of 3")
    (person.dir / "h2h").mkdir(parents=True)
    roots = json.loads(path.with_name("roots.json").read_text())
    (person.dir / "h2h" / "attestation-roots.pem").write_text("\n".join(roots))

    # Nobody has these phones' private keys, so even a sound chain is for another key than the object's.
    said = expected(path.with_suffix(".json")) if is_signed(chain[0], chain[1]) else "did not sign"
    require("step 8" in inspect(evidence, first, 1, said), "it did not fail at step 8")
    if said.startswith("Android attests"):
        inspect(b"".join(certificates[:-1]), last, 1, "the attestation is for another key")
        inspect(evidence, last + DAY, 1, "has expired")
        inspect(evidence.replace(b"Keystore Key", b"Keystore Kez"), first, 1, "did not sign")


def is_signed(leaf: x509.Certificate, issuer: x509.Certificate) -> bool:
    try:
        leaf.verify_directly_issued_by(issuer)
    except InvalidSignature:
        return False
    return True


def expected(decoded: Path) -> str:
    if not decoded.exists():
        return "the attestation's key description has"
    description = json.loads(re.sub(r"(?m)^ *//.*", "", decoded.read_text()))
    if description["attestationSecurityLevel"] == "SOFTWARE":
        return "does not lead to a configured root"
    enforced = description["hardwareEnforced"]
    user = "no user authentication"
    if "userAuthType" in enforced:
        timeout = enforced.get("authTimeout")
        user = f"user authentication every {timeout} s" if timeout else "user authentication for each use"
    origin = "generated" if enforced["origin"] == "GENERATED" else "not generated"
    return f"Android attests a key {origin} in {PLACES[description['keyMintSecurityLevel']]}, with {user}"


if __name__ == "__main__":
    if len(sys.argv) < 3 or not Path(sys.argv[2], "roots.json").is_file():
        sys.exit(__doc__)
    chains = sorted(Path(sys.argv.pop(2)).resolve().glob("*.pem"))
    main(__doc__, {}, {path.stem: partial(check, path) for path in chains})
