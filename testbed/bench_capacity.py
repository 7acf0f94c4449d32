"""The rows that say how many calls a second get through, and what happens to the rest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from bench_rig import Bench, Phase, Row, Setup, Unfinished

ONE_WORKER = Setup(alone=True, workers=1)
# A rate is kept only if no queue has built up by SIP's first retransmission.
T1_MICROSECONDS = 500_000
# The longest Retry-After, and time for the generator, which falls behind in the flood, to catch up.
RECOVERY_SECONDS = 5

found: dict[Setup, float] = {}


def rate(bench: Bench) -> Iterator[Row]:
    bench.sandbox()
    for name, setup in (
        ("signing, on one worker", ONE_WORKER),
        ("signing, on two workers", replace(ONE_WORKER, workers=2)),
        ("signing and then verifying, on one worker each", replace(ONE_WORKER, alone=False)),
    ):
        ours, theirs = highest(bench, setup), highest(bench, replace(setup, kamailio=True))
        yield Row(
            f"Highest rate with no failed call: {name}", "stated", f"{ours:,.0f}; Kamailio {theirs:,.0f}"
        )


def highest(bench: Bench, setup: Setup) -> float:
    """Doubles the rate until it fails, and then bisects."""
    if setup not in found:
        kept, tried = 0.0, bench.sizes.first_rate
        while tried <= bench.sizes.most_rate and keeps_up(bench, setup, tried):
            kept, tried = tried, 2 * tried
        for _ in range(bench.sizes.bisections if tried <= bench.sizes.most_rate else 0):
            middle = (kept + tried) / 2
            kept, tried = (middle, tried) if keeps_up(bench, setup, middle) else (kept, middle)
        found[setup] = kept
    return found[setup]


def keeps_up(bench: Bench, setup: Setup, calls_per_second: float) -> bool:
    with bench.line(setup):
        try:
            (report,) = bench.call(Phase(calls_per_second, bench.sizes.seconds), grace=2)
        except Unfinished:
            return False
    return report.is_whole(setup.mark) and max(report.p99_us, report.behind_us) < T1_MICROSECONDS


def overload(bench: Bench) -> Iterator[Row]:
    bench.sandbox()
    limit, seconds = highest(bench, ONE_WORKER), bench.sizes.overload_seconds
    with bench.line(ONE_WORKER):
        # The first calls are established beforehand, and hang up in the thick of it.
        earlier, flood, _, after = bench.call(
            Phase(limit / 10, seconds / 2, hold=seconds * 0.75),
            Phase(2 * limit, seconds),
            Phase(0, min(RECOVERY_SECONDS, seconds)),
            Phase(0.75 * limit, seconds / 2),
        )
    offered = flood.placed / (seconds + flood.behind_us / 1e6)
    lost = earlier.placed - earlier.completed + flood.lost
    measured = (
        f"Of {offered:,.0f} a second for {seconds:g} s, {flood.completed / seconds:,.0f} a second completed, "
        f"{flood.refused:,} calls got 503 and {flood.failed:,} failed otherwise. "
        f"{lost:,} of {earlier.placed + flood.completed + flood.lost:,} established calls were lost. "
        f"Then {after.completed:,} of {after.placed:,} completed at three quarters of the highest rate, "
        f"{min(RECOVERY_SECONDS, seconds):g} s later"
    )
    met = flood.refused > 0 and not flood.failed and not lost and after.is_whole(ONE_WORKER.mark)
    yield Row(
        "Twice one worker's rate",
        "503 for the excess, no established call lost, full recovery",
        measured,
        met,
    )
    if not flood.refused:
        for report in (earlier, flood, after):
            report.whole(ONE_WORKER.mark)
