#!/usr/bin/env python3
"""Has other people's tools read what a proxy gives out: jwcrypto its receipts and checkpoints, promtool its metrics."""

import hashlib
import json
import subprocess
from typing import Any

from jwcrypto import jwk, jws, jwt  # type: ignore[import-untyped]
from rig import BANK, CLINIC, LOOPBACK, Program, Rig, main, require, wait_for
from sipp_agents import NEEDS, Agents
from web import fetch

CALLS = 5
ISSUER = "https://clinic.example"


def receipts(rig: Rig) -> None:
    _, url = place_calls(rig)
    keys = jwk.JWKSet.from_json(fetch(f"{url}/.well-known/jwks.json"))
    lines = rig.logged(CLINIC, "verdict", at_least=CALLS)
    require(len(lines) == CALLS, f"{len(lines)} verdicts for {CALLS} calls")
    for line in lines:
        token = jwt.JWT(
            jwt=line["receipt"], key=keys, algs=["ES256"], check_claims={"iss": ISSUER, "exp": None}
        )
        header, claims = json.loads(token.header), json.loads(token.claims)
        require(header["typ"] == "verification-receipt+jws", f"the header is {header}")
        require(header["kid"] == keys.get_key(header["kid"]).thumbprint(), "the kid is no thumbprint")
        require(claims["v_gate"] == "act", f"a valid call's receipt says {claims}")
        require(claims["v_claim"] == {"hash": sha256(claim_text(line))}, "the claim is not the manual's")
        mapping = fetch(f"{url}/mappings/{claims['v_gate_mapping']}")
        require(claims["v_gate_mapping_hash"] == f"sha256:{sha256(mapping)}", "the mapping's digest differs")
        require(mapping == canonical(json.loads(mapping)), "the mapping is not canonical")
    for key, alg in ((jwk.JWK.generate(kty="OKP", crv="Ed25519", kid="k"), "EdDSA"), (p256(), "ES256")):
        theirs = jws.JWS(json.dumps(claims))
        theirs.add_signature(key, protected=json.dumps({"alg": alg, "kid": "k", "typ": header["typ"]}))
        (rig.dir / "theirs.json").write_text(f'{{"keys": [{key.export_public()}]}}')
        for form in (theirs.serialize(compact=True), theirs.serialize()):
            said = run(rig, [rig.binary, "receipt", "verify", "--jwks", "theirs.json", "-"], form)
            require(said == "act\n", f"jwcrypto's {alg} receipt gave {said}")


def checkpoints(rig: Rig) -> None:
    proxy, _ = place_calls(rig)
    proxy.process.terminate()
    proxy.finish()
    keys = jwk.JWKSet.from_json(run(rig, [rig.binary, "log", "key", "--config", "clinic.toml"]))
    last = (rig.dir / "clinic-calls.jsonl.checkpoints").read_text().split()[-1]
    signed = json.loads(jwt.JWT(jwt=last, key=keys, algs=["EdDSA"]).claims)
    head = "0" * 64
    for text in (rig.dir / "clinic-calls.jsonl").read_text().splitlines():
        require(json.loads(text)["prev"] == head, f"the chain breaks at {text}")
        head = sha256(text[: text.rindex(',"hash":')])
    require((signed["seq"], signed["hash"]) == (2 * CALLS, head), f"the last checkpoint is {signed}")


def metrics(rig: Rig) -> None:
    page = fetch(place_calls(rig)[1] + "/metrics")
    run(rig, ["promtool", "check", "metrics"], page)
    valid = f'vouchline_verdicts_total{{side="caller",status="valid",reason="none"}} {CALLS}\n'
    require(valid in page, f"the calls are not counted:\n{page}")


def place_calls(rig: Rig) -> tuple[Program, str]:
    """Returns the clinic's proxy and its URL, once it has logged the calls."""
    port, web = rig.sandbox(), f"{LOOPBACK}:{rig.port()}"
    (rig.dir / "receipts.pem").write_bytes(p256().export_to_pem(private_key=True, password=None))
    with (rig.dir / "clinic.toml").open("a") as config:
        config.write(
            f'[http]\nlisten = "{web}"\n[receipts]\nkey_file = "receipts.pem"\nissuer = "{ISSUER}"\n'
        )
    rig.proxy(BANK, port)
    proxy = rig.proxy(CLINIC, port + 2)
    agents = Agents(rig, caller_port=port + 1, callee_port=port + 3, first_hop=f"{LOOPBACK}:{port}")
    agents.call("plain", count=CALLS, rate=50)
    wait_for("the log is written", lambda: len(rig.call_log(CLINIC)) >= 2 * CALLS)
    return proxy, f"http://{web}"


def claim_text(line: dict[str, Any]) -> str:
    """As docs/receipts.md defines it."""
    claim = {name: line[name] for name in ("call_id", "dest", "orig", "side", "time", "v")}
    proven = {"brand": line["brand"]["name"], "party": line["party"]["aid"]}
    return canonical(claim | proven | {"about": "organisation", "passport_sha256": sha256(line["passport"])})


def canonical(value: object) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False)


def sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def p256() -> Any:
    return jwk.JWK.generate(kty="EC", crv="P-256", kid="k")


def run(rig: Rig, command: list[Any], given: str = "") -> str:
    done = subprocess.run(
        command, check=False, cwd=rig.dir, input=given, capture_output=True, text=True, timeout=60
    )
    require(done.returncode == 0, f"{command[:3]} exited {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


if __name__ == "__main__":
    checks = {
        "jwcrypto verifies our receipts, and we its": receipts,
        "jwcrypto verifies the chain's checkpoint": checkpoints,
        "promtool accepts the metrics": metrics,
    }
    main(__doc__, {**NEEDS, "promtool": "prometheus"}, checks)
