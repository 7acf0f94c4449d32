"""The long row: mixed calls from many organisations, while keys rotate and credentials are revoked."""

from __future__ import annotations

import json
import signal
import time
from collections.abc import Iterator

from bench_rig import FIRST_CUSTOMER, Bench, Node, Phase, Row, Setup, reports
from rig import CLINIC, require, wait_for

REVOCABLE = ("allocation", "vetting", "delegation", "brand", "dossier")
# How much more than in the second quarter a node may hold in the last, and still count as flat.
FLAT = 1.1


def soak(bench: Bench) -> Iterator[Row]:
    sizes = bench.sizes
    bench.sandbox(sizes.soak_dossiers)
    phase = Phase(
        sizes.soak_rate, sizes.soak_seconds, sizes.soak_seconds / 60, sizes.soak_dossiers, mixed=True
    )
    with bench.line(Setup(proves_callee=True, tables='[store]\ndir = "SLUG-evidence"')) as nodes:
        load, began = bench.begin(phase), time.monotonic()
        samples = []
        for change in range(sizes.soak_changes):
            time.sleep(max(0, began + phase.seconds * (change + 0.5) / sizes.soak_changes - time.monotonic()))
            samples.append([node.megabytes() for node in nodes])
            disturb(bench, change, nodes[0])
        (report,) = reports(load, phase.seconds / sizes.soak_changes + phase.hold + 60)
        report.whole()
        check_last_verdicts(bench, nodes[1])
    quarter = len(samples) // 4
    early, late = (
        [max(each) for each in zip(*part, strict=True)]
        for part in (samples[quarter : 2 * quarter], samples[-quarter:])
    )
    measured = (
        f"All {report.placed:,} calls completed, through {sizes.soak_changes} changes. "
        f"{early[0]:.0f} and {early[1]:.0f} MB in the second quarter, {late[0]:.0f} and {late[1]:.0f} MB in the last"
    )
    is_flat = all(now <= FLAT * before for before, now in zip(early, late, strict=True))
    measure = f"{phase.seconds:g} s of mixed calls at {phase.rate:g} a second, with rotations and revocations"
    yield Row(measure, "memory flat, no failed call", measured, is_flat)


def disturb(bench: Bench, customer: int, signer: Node) -> None:
    """Odd customers lose a credential, and even ones get a new key."""
    if customer % 2:
        credential = REVOCABLE[customer // 2 % len(REVOCABLE)]
        bench.rig.vouchline("sandbox", "revoke", f"customer-{customer}", credential, "--dir", ".")
    else:
        bench.rig.vouchline("sandbox", "rotate", f"customer-{customer}", "--dir", ".")
        signer.program.process.send_signal(signal.SIGHUP)


def check_last_verdicts(bench: Bench, verifier: Node) -> None:
    """Once the changes have had time to arrive, exactly the revoked fail; and no bystander ever did."""
    sizes = bench.sizes
    time.sleep(sizes.refresh_seconds + 1)
    bench.call(Phase(sizes.soak_rate, sizes.soak_dossiers / sizes.soak_rate, customers=sizes.soak_dossiers))[
        0
    ].whole()
    wait_for("the log is written", lambda: not verifier.metric('queue_bytes{queue="log"}'))
    time.sleep(1)
    last = {}
    with (bench.rig.dir / f"{CLINIC.slug}-calls.jsonl").open() as log:
        for line in (json.loads(text) for text in log if text.endswith("\n")):
            customer = int(line["orig"]) - FIRST_CUSTOMER if line["event"] == "verdict" else -1
            if customer >= 0:
                last[customer] = line.get("reason") or line["status"]
                require(customer < sizes.soak_changes or last[customer] == "valid", f"logged {line}")
    for customer in range(sizes.soak_dossiers):
        expected = "revoked" if customer < sizes.soak_changes and customer % 2 else "valid"
        require(
            last.get(customer) == expected, f"customer-{customer} is {last.get(customer)}, not {expected}"
        )
