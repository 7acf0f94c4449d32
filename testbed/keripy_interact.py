"""Adds a witnessed interaction to the signer's log behind its back, as a thief of its key could.

Runs in keripy's environment, with the output of `vouchline id show --json` on standard input.
"""

import json
import sys
from importlib import import_module
from pathlib import Path
from urllib.request import Request, urlopen

eventing = import_module("keri.core.eventing")
signing = import_module("keri.core.signing")


def main() -> None:
    signer = json.load(sys.stdin)
    key = signing.Signer(qb64=Path(signer["key_file"]).read_text(encoding="ascii").strip())
    # The log is still one event, whose SAID is the identifier.
    event = eventing.interact(pre=signer["aid"], dig=signer["aid"], sn=1)
    signature = "-AAB" + key.sign(event.raw, index=0).qb64
    headers = {"Content-Type": "application/cesr+json", "CESR-ATTACHMENT": signature}
    urls = [witness["url"] for witness in signer["witnesses"]]
    receipts = b"".join(send(Request(f"{url}/receipts", event.raw, headers)) for url in urls)
    for url in urls:
        send(Request(f"{url}/", receipts, method="PUT"))


def send(request: Request) -> bytes:
    with urlopen(request, timeout=30) as reply:
        return bytes(reply.read())


if __name__ == "__main__":
    main()
