"""Installs keripy, and runs the page's blocks as one user's shell would."""

import contextlib
import os
import shutil
import signal
import subprocess
from functools import cache
from pathlib import Path
from typing import Self

from rig import Failure, require

KERIPY = "keri==1.3.6"
BLOCK_SECONDS = 300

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


class Shell:
    """Variables and functions carry over between blocks, and what they start is stopped at the end."""

    def __init__(self, folder: Path, binary: Path) -> None:
        self.folder, python = folder, keripy_python()
        self.groups: list[int] = []
        tools = folder / "bin"
        tools.mkdir()
        (tools / "vouchline").symlink_to(binary)
        (tools / "kli").write_text(KLI.format(python=python, home=str(folder)), encoding="utf-8")
        (tools / "kli").chmod(0o755)
        (folder / "shell-state").touch()
        self.environment = {
            **without_proxies(),
            "PATH": os.pathsep.join([str(tools), str(python.parent), os.environ["PATH"]]),
        }

    def __enter__(self) -> Self:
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
        try:
            status = bash.wait(BLOCK_SECONDS)
        except subprocess.TimeoutExpired:
            raise Failure(f"this did not end in {BLOCK_SECONDS} s:\n{block}") from None
        if not is_alive(bash.pid):
            self.groups.remove(bash.pid)
        text = output.read_text(encoding="utf-8")
        if status != 0:
            raise Failure(f"this exited {status}:\n{block}\n{text}{errors.read_text(encoding='utf-8')}")
        return text


@cache
def keripy_python() -> Path:
    """The Python of a virtual environment that has keripy, made if need be."""
    venv = Path(
        os.environ.get("KERIPY_VENV", Path(__file__).resolve().parents[1] / "target/keripy")
    ).resolve()
    python = venv / "bin/python"
    if not python.exists():
        require(succeeds(find_python(), "-m", "venv", venv), f"cannot make a virtual environment in {venv}")
    installed = succeeds(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", KERIPY)
    require(installed, f"pip cannot install {KERIPY}")
    require(succeeds(python, "-c", "import pysodium"), "keripy needs libsodium: apt-get install libsodium23")
    return python


def succeeds(*command: str | Path) -> bool:
    return subprocess.run(command, check=False).returncode == 0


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


def without_proxies() -> dict[str, str]:
    """The environment for programs that talk only to loopback."""
    return {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}


def is_alive(group: int) -> bool:
    try:
        os.killpg(group, 0)
    except ProcessLookupError:
        return False
    return True
