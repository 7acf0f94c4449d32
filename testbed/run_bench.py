#!/usr/bin/env python3
"""Measures speed and memory beside Kamailio, and prints the table of docs/performance.md. It wants an idle machine."""

from __future__ import annotations

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

import redis_server
from bench_capacity import overload, rate
from bench_cost import cluster, cost, delay, dossiers, features, memory
from bench_rig import Bench, Row, Sizes
from bench_soak import soak
from rig import Rig, prepare, run_check

WORKSPACE = Path(__file__).resolve().parent.parent
NEEDS = redis_server.NEEDS | {"kamailio": "kamailio kamailio-secsipid-modules", "openssl": "openssl"}
Measure = Callable[[Bench], Iterator[Row]]
MEASURES: list[Measure] = [cost, delay, memory, dossiers, rate, overload, features, cluster, soak]
QUICK = Sizes(
    rate=40,
    seconds=0.1,
    rounds=1,
    established=20,
    established_rate=100,
    dossiers=10,
    cold_rate=50,
    refresh_seconds=1,
    first_rate=40,
    most_rate=40,
    overload_seconds=0.5,
    feature_rate=60,
    cluster_rate=40,
    soak_seconds=1,
    soak_rate=30,
    soak_dossiers=6,
    soak_changes=4,
)


def main() -> None:
    names = [measure.__name__ for measure in MEASURES]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the vouchline binary")
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(names)} [default: all but soak]")
    parser.add_argument("--quick", action="store_true", help="a few calls for every row, and no targets")
    parser.add_argument("--generator", type=Path, help="vouchline-load [default: build it with cargo]")
    defaults = ", ".join(f"{name}={value}" for name, value in asdict(Sizes()).items())
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=f"any of {defaults}")
    args = parser.parse_intermixed_args()
    prepare(parser, args.binary, NEEDS)
    chosen = args.rows or [name for name in names if args.quick or name != "soak"]
    for unknown in set(chosen) - set(names):
        parser.error(f"there is no row {unknown}; choose from {', '.join(names)}")
    sizes = QUICK if args.quick else Sizes()
    for setting in args.set:
        name, _, value = setting.partition("=")
        if name not in asdict(sizes) or not value.isdecimal() or not int(value):
            parser.error(f"cannot set {setting}; give a whole number above 0 for one of {defaults}")
        sizes = replace(sizes, **{name: int(value)})

    generator = (args.generator or build_generator()).resolve()
    rows: list[Row] = []

    def take(measure: Measure, rig: Rig) -> None:
        for row in measure(Bench(rig, generator, sizes)):
            print(f"     {row.measure}: {row.measured}", flush=True)
            rows.append(row)

    measures = [measure for measure in MEASURES if measure.__name__ in chosen]
    passed = sum(run_check(each.__name__, partial(take, each), args.binary.resolve()) for each in measures)
    if not args.quick:
        print("\n| Measure | Target | Measured |\n|---|---|---|")
        for row in rows:
            print(f"| {row.measure} | {row.target} | {row.measured}{': missed' * (row.met is False)} |")
    print(f"\n{passed} passed, {len(measures) - passed} failed")
    sys.exit(passed < len(measures) or (not args.quick and any(row.met is False for row in rows)))


def build_generator() -> Path:
    target = WORKSPACE / "target"
    command = ["cargo", "build", "--quiet", "--release", "--locked", "-p", "vouchline-load"]
    subprocess.run([*command, "--target-dir", str(target)], cwd=WORKSPACE, check=True)
    return target / "release" / "vouchline-load"


if __name__ == "__main__":
    main()
