"""Installs keripy, and runs the page's blocks as one user's shell would."""

import contextlib
import os
import random
import shutil
import signal
import socket
import subprocess
from pathlib import Path

KERIPY = "keri==1.3.6"
BLOCK_SECONDS = 600

# The real kli, with its keystores in the working folder and its witnesses on loopback.
KLI = """#!{python}
import socket, sys
from hio.base.filing import Filer
from keri.db.dbing import LMDBer
from keri.app.cli.kli import main

class Loopback(socket.socket):
    def bind(self, address):
        super().bind(("127.0.0.1", address[1]))

socket.socket = Loopback
Filer.HeadDirPath = LMDBer.HeadDirPath = {home!r}
sys.exit(main())
"""


class Failure(Exception):
    """Something did not go as the page says."""


class Shell:
    """Variables and functions carry over between blocks, and what they start is stopped at the end."""

    def __init__(self, folder: Path, binary: Path, python: Path) -> None:
        self.folder, self.python = folder, python
        self.groups: list[int] = []
        tools = folder / "bin"
        tools.mkdir()
        (tools / "vouchline").symlink_to(binary)
        (tools / "kli").write_text(KLI.format(python=python, home=str(folder)), encoding="utf-8")
        (tools / "kli").chmod(0o755)
        (folder / "shell-state").touch()
        self.environment = {
            **{name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")},
            "PATH": os.pathsep.join([str(tools), str(python.parent), os.environ["PATH"]]),
        }

    def __enter__(self) -> "Shell":
        return self

    def __exit__(self, *_: object) -> None:
        for group in self.groups:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(group, signal.SIGKILL)

    def run(self, block: str) -> str:
        """Runs a block, stopping at the first command that fails, and returns its output."""
        script = f"""set -aeuo pipefail; shopt -s inherit_errexit; source shell-state
{block}
{{ export -p; declare -f; }} > shell-state"""
        output, errors = self.folder / "block.out", self.folder / "block.err"
        with output.open("wb") as out, errors.open("wb") as err:
            bash = subprocess.Popen(
                ["bash", "-c", script],
                cwd=self.folder,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )
        self.groups.append(bash.pid)
        status = bash.wait(BLOCK_SECONDS)
        if not is_alive(bash.pid):
            self.groups.remove(bash.pid)
        text = output.read_text(encoding="utf-8")
        if status != 0:
            raise Failure(f"this exited {status}:\n{block}\n{text}{errors.read_text(encoding='utf-8')}")
        return text


def install_keripy(venv: Path) -> Path:
    """Returns the Python of a virtual environment that has keripy, making it if need be."""
    python = venv / "bin/python"
    if not python.exists():
        subprocess.run([find_python(), "-m", "venv", str(venv)], check=True)
    subprocess.run(
        [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", KERIPY], check=True
    )
    if subprocess.run([python, "-c", "import pysodium"], check=False).returncode != 0:
        raise Failure("keripy needs libsodium: apt-get install libsodium23")
    return python


def find_python() -> str:
    candidates = [shutil.which("python3.13")]
    root = os.environ.get("PYENV_ROOT", "~/.pyenv")
    if shutil.which("pyenv"):
        root = subprocess.run(["pyenv", "root"], check=True, capture_output=True, text=True).stdout.strip()
    candidates += map(str, Path(root).expanduser().glob("versions/3.13*/bin/python3.13"))
    for python in candidates:
        # A pyenv shim is on PATH even when its version is not selected, and then fails.
        if python and subprocess.run([python, "-V"], check=False, capture_output=True).returncode == 0:
            return python
    raise Failure("keripy needs Python 3.13: put python3.13 on PATH, or run `pyenv install 3.13`")


def free_ports(count: int) -> int:
    """The first of `count` free ports in a row, below those that the kernel hands out by itself."""
    for first in random.sample(range(20000, 30000), 100):
        with contextlib.suppress(OSError):
            for port in range(first, first + count):
                for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                    with socket.socket(type=kind) as probe:
                        probe.bind(("127.0.0.1", port))
            return first
    raise Failure(f"found no {count} free ports in a row")


def is_alive(group: int) -> bool:
    try:
        os.killpg(group, 0)
    except ProcessLookupError:
        return False
    return True
