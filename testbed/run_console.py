#!/usr/bin/env python3
"""Uses the console in Chromium, through console.cjs. With SCREENSHOTS set to a folder, it leaves pictures there."""

import os
import re
import shutil
from pathlib import Path

from rig import CLINIC, LOOPBACK, Rig, main

HERE = Path(__file__).resolve().parent


def live_calls(rig: Rig) -> None:
    demo = rig.start("demo", ["env", f"TMPDIR={rig.dir}", rig.binary, "demo", "--serve"])
    demo.wait_for("it prints its address", lambda: "Ctrl-C" in demo.output())
    browse(rig, "live", re.findall(r"http://\S+", demo.output())[0])


def token(rig: Rig) -> None:
    port, web = rig.sandbox(), f"{LOOPBACK}:{rig.port()}"
    with (rig.dir / "clinic.toml").open("a") as config:
        config.write(f'[http]\nlisten = "{web}"\ntoken = "sesame"\n')
    proxy = rig.proxy(CLINIC, port + 2)
    proxy.wait_for("it serves", lambda: "listening on" in proxy.output())
    browse(rig, "locked", f"http://{web}/")


def browse(rig: Rig, scenario: str, url: str) -> None:
    rig.start("browser", ["node", HERE / "console.cjs", shutil.which("chromium"), scenario, url]).finish(240)


if __name__ == "__main__":
    os.environ.setdefault("NODE_PATH", str(HERE.parent / "target/node/node_modules"))
    checks = {
        "live calls, by keyboard and on a narrow screen": live_calls,
        "a token is asked for, and confidence is plotted": token,
    }
    main(__doc__, {"chromium": "chromium", "node": "nodejs npm"}, checks)
