"""Requests to a proxy's HTTP listener."""

from __future__ import annotations

import json
import urllib.request

from rig import PATIENCE_SECONDS

TOKEN = "testbed"


def fetch(url: str, body: object = None) -> str:
    """A GET, or a POST of `body` as JSON. It goes through no web proxy."""
    data = None if body is None else json.dumps(body).encode()
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(urllib.request.Request(url, data, headers), timeout=PATIENCE_SECONDS) as reply:
        return str(reply.read().decode())


def metric(url: str, prefix: str) -> float:
    """The sum of the series that start so."""
    lines = fetch(f"{url}/metrics").splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(f"vouchline_{prefix}"))
