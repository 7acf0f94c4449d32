#!/usr/bin/env python3
"""Holds /openapi.json against the server with Schemathesis: good requests, bad ones, and what comes back."""

from __future__ import annotations

import json
import os
import shutil
import sys
import time
from typing import Any

from rig import BANK, LOOPBACK, Rig, main, wait_for
from web import TOKEN, fetch

# A well-formed request to sign can still name a short number or a past time, which no schema can tell.
SETTINGS = """
[[operations]]
include-path = "/v1/sign"
checks.positive_data_acceptance.expected-statuses = [200, 403, 422]

[[operations]]
include-path = "/stir/v1/signing"
checks.positive_data_acceptance.expected-statuses = [200, 400, 403]
"""


def description_holds(rig: Rig) -> None:
    rig.sandbox()
    port = rig.port()
    url = f"http://{LOOPBACK}:{port}"
    rig.proxy(
        BANK,
        port,
        f'[http]\nlisten = "{LOOPBACK}:{port}"\ntoken = "{TOKEN}"\n[policy]\nreject = ["invalid"]\n',
    )
    description = ask(f"{url}/openapi.json")
    freshen(description, url)
    (rig.dir / "openapi.json").write_text(json.dumps(description))
    (rig.dir / "schemathesis.toml").write_text(SETTINGS)
    command = ["schemathesis", "run", "openapi.json", "--url", url, "-H", f"Authorization: Bearer {TOKEN}"]
    command += [
        "--checks",
        "all",
        "--phases",
        "examples,coverage,fuzzing",
        "--max-examples",
        "15",
        "--seed",
        "1",
    ]
    command += ["--suppress-health-check", "all", "--generation-database", "none", "--max-redirects", "0"]
    rig.start("schemathesis", command).finish(600)
    wait_for(
        "a valid, an invalid and an absent verdict have been checked",
        lambda: {"valid", "invalid", "absent"} <= {line["status"] for line in rig.logged(BANK, "verdict")},
    )


def freshen(description: Any, url: str) -> None:
    """Puts real passports and today's time in the examples, so that the answers to good calls are checked too."""

    def example(path: str, side: str = "caller") -> Any:
        return description["paths"][path]["post"]["requestBody"]["content"]["application/json"]["examples"][
            side
        ]["value"]

    def signed(side: str) -> Any:
        return ask(f"{url}/v1/sign", example("/v1/sign", side))

    example("/stir/v1/signing")["signingRequest"]["iat"] = int(time.time()) + 20
    example("/stir/v1/verification")["verificationRequest"]["identity"] = signed("caller")["identity"]
    example("/v1/verify")["identity"] = signed("caller")["identity"]
    example("/v1/verify", "callee").update(
        passport=signed("callee")["attribute"], invite_time=int(time.time())
    )


def ask(url: str, body: object = None) -> Any:
    return json.loads(fetch(url, body))


if __name__ == "__main__":
    os.environ["no_proxy"] = LOOPBACK
    if not shutil.which("schemathesis"):
        sys.exit("schemathesis is not on PATH; install it with `pip install schemathesis`")
    main(__doc__, {}, {"the description holds": description_holds})
