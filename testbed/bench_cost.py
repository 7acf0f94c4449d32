"""The rows that say what a call costs at a steady rate: CPU, delay and memory."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import median

from bench_rig import Bench, Node, Phase, Row, Setup, reports
from redis_server import Redis
from rig import BANK, CLINIC, LOOPBACK, require
from run_rvp import start_agent

BOTH_VALID = ("caller VALID", "callee VALID")
# How much more a call may cost with many dossiers than with a tenth as many, and still count as flat.
FLAT = 1.15


def cost(bench: Bench) -> Iterator[Row]:
    bench.sandbox()
    phase = Phase(bench.sizes.rate, bench.sizes.seconds)
    rounds: dict[bool, list[list[float]]] = {False: [], True: []}
    for _ in range(bench.sizes.rounds):
        for is_kamailio, results in rounds.items():
            with bench.line(Setup(kamailio=is_kamailio)) as nodes:
                results.append(bench.cpu_per_call(nodes, phase, "caller VALID"))
    for role, ours, theirs in zip(("sign", "verify"), *map(medians, rounds.values()), strict=True):
        measured = f"{ours:.0f} µs; Kamailio {theirs:.0f} µs, {theirs / ours:.1f} times as much"
        yield Row(f"CPU per call, to {role}", "2.5 times less than Kamailio", measured, theirs >= 2.5 * ours)


def delay(bench: Bench) -> Iterator[Row]:
    bench.sandbox()
    phase = Phase(bench.sizes.rate, 2 * bench.sizes.seconds)
    direct = bench.call(phase)[0].whole()
    for name, setup in (("signing", Setup(alone=True)), ("signing and then verifying", Setup())):
        with bench.line(setup):
            through = bench.call(phase)[0].whole(setup.mark)
        # Percentiles do not subtract, so the generator's own share stays in the figure.
        measured = f"{through.p99_us} µs (median {through.p50_us}); {direct.p99_us} µs with no node"
        measure = f"Delay of a warm INVITE, p99, at {phase.rate:,.0f} calls a second: {name}"
        yield Row(measure, "under 1 ms", measured, through.p99_us < 1000)


def memory(bench: Bench) -> Iterator[Row]:
    bench.sandbox()
    count, rate = bench.sizes.established, bench.sizes.established_rate
    with bench.line(Setup(proves_callee=True)) as nodes:
        load = bench.begin(Phase(rate, count / rate, hold=count / rate + 2))
        time.sleep(count / rate)
        load.wait_for(f"{count} calls are up", lambda: all(n.metric("calls_active") >= count for n in nodes))
        held = [node.megabytes() for node in nodes]
        reports(load, count / rate + 60)[0].whole(*BOTH_VALID)
        peaks = [node.megabytes("VmHWM") for node in nodes]
    measured = f"{pair(held, 'MB')}; at most {pair(peaks, 'MB')} until all had hung up"
    yield Row(f"Memory with {count:,} established calls", "under 300 MB", measured, max(held) < 300)


def dossiers(bench: Bench) -> Iterator[Row]:
    sizes, costs = bench.sizes, []
    bench.sandbox(sizes.dossiers)
    with bench.line(Setup(tables="[store]\nmemory_mib = 2048")) as nodes:
        verifier = nodes[1]
        for count in (sizes.dossiers // 10, sizes.dossiers):
            bench.call(Phase(sizes.cold_rate, count / sizes.cold_rate, customers=count))[0].whole(
                "caller VALID"
            )
            # One whole period, so that each log is refreshed about once.
            phase = Phase(sizes.rate, sizes.refresh_seconds, customers=count)
            before, began = usage(nodes), time.monotonic()
            placed = bench.call(phase)[0].whole("caller VALID").placed
            signing, verifying, total, fetches, misses = (
                b - a for a, b in zip(before, usage(nodes), strict=True)
            )
            seconds = time.monotonic() - began
            require(not misses, f"{misses:.0f} calls found no evidence in the cache")
            require(verifier.metric('cache_entries{kind="dossier"}') > count, "not every dossier is held")
            costs.append([signing / placed * 1e6, verifying / placed * 1e6])
            measured = (
                f"{pair(costs[-1], 'µs')}. Refresh: {fetches / seconds:,.0f} requests a second, "
                f"{(total - verifying) / seconds:.1%} of a core. The verifier holds {verifier.megabytes():.0f} MB"
            )
            is_flat = all(now <= FLAT * first for first, now in zip(costs[0], costs[-1], strict=True))
            yield Row(
                f"CPU per call with {count:,} dossiers in use",
                "flat",
                measured,
                is_flat if costs[1:] else None,
            )


def usage(nodes: list[Node]) -> list[float]:
    signer, verifier = nodes
    counts = [verifier.metric("fetches_total"), verifier.metric('cache_lookups_total{result="miss"}')]
    return [signer.foreground_cpu(), verifier.foreground_cpu(), verifier.cpu(), *counts]


def features(bench: Bench) -> Iterator[Row]:
    bench.sandbox()
    plain, phase = Setup(proves_callee=True), Phase(bench.sizes.feature_rate, bench.sizes.seconds / 2)

    def measure(nodes: list[Node], *marks: str) -> list[float]:
        return medians(
            bench.cpu_per_call(nodes, phase, *BOTH_VALID, *marks) for _ in range(bench.sizes.rounds)
        )

    with bench.line(plain) as nodes:
        base = measure(nodes)
    yield Row(
        f"CPU per call with both ends proven, at {phase.rate:,.0f} a second", "stated", pair(base, "µs")
    )

    def row(feature: str, costs: list[float], other: str = "") -> Row:
        added = ", ".join(f"{now - before:+.0f}" for before, now in zip(base, costs, strict=False))
        elsewhere = f"; {other} {sum(costs[2:]):.0f} µs" if other else ""
        return Row(f"The same with {feature}", "stated", f"{pair(costs[:2], 'µs')} ({added}){elsewhere}")

    bench.openssl("genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out receipts.pem")
    receipts = (
        '[receipts]\nkey_file = "receipts.pem"\nissuer = "https://SLUG.example"\njwks_file = "SLUG.jwks"'
    )
    with bench.line(replace(plain, tables=receipts)) as nodes:
        yield row("receipts", measure(nodes))
        require(
            all("receipt" in line for line in bench.rig.logged(CLINIC, "verdict", 1)), "a receipt is missing"
        )

    with bench.line(replace(plain, tls=True)) as nodes:
        yield row("mutual TLS between the nodes", measure(nodes))

    with bench.line(
        replace(plain, tables='[devices]\nfile = "SLUG-devices.json"\n[rvp]\nwait_ms = 5000')
    ) as nodes:
        agents = [
            Node(start_agent(bench.rig, owner, f"{LOOPBACK}:{node.http_port}"))
            for owner, node in zip((BANK, CLINIC), nodes, strict=True)
        ]
        yield row(
            "an RVP token from each end", measure(nodes + agents, "caller GO", "callee GO"), "the two agents"
        )
        for agent in agents:
            agent.program.stop()

    redis = Redis(bench.rig)
    with bench.line(replace(plain, tables=redis.table)) as nodes:
        yield row("the cluster", measure([*nodes, Node(redis.program)]), "Redis")
        require(redis.ask("DBSIZE") >= phase.rate * phase.seconds, "Redis does not hold the spent passports")


def cluster(bench: Bench) -> Iterator[Row]:
    """For sizing. A busy node sends Redis many commands at once, so each costs less than in `features`."""
    bench.sandbox()
    redis, phase = Redis(bench.rig), Phase(bench.sizes.cluster_rate, bench.sizes.seconds)
    with bench.line(Setup(tables=redis.table)) as nodes:
        used = [*nodes, Node(redis.program)]
        costs = medians(bench.cpu_per_call(used, phase, "caller VALID") for _ in range(bench.sizes.rounds))
    key_bytes = redis.ask("MEMORY", "USAGE", redis.ask("KEYS", "vouchline:1:spent:*")[0])
    measured = f"{pair(costs, 'µs')}; Redis {costs[2]:.0f} µs and {key_bytes} bytes"
    yield Row(f"CPU per call in a cluster, at {phase.rate:,.0f} a second", "stated", measured)


def medians(rounds: Iterable[list[float]]) -> list[float]:
    return [median(each) for each in zip(*rounds, strict=True)]


def pair(figures: list[float], unit: str) -> str:
    """The caller's node, and then the callee's."""
    return f"{figures[0]:.0f} and {figures[1]:.0f} {unit}"
