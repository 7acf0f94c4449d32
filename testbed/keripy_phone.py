"""Two SIP user agents on UDP, just able to place, answer and end a call."""

import re
import secrets
import socket
import time
from typing import NamedTuple, Self

from rig import PATIENCE_SECONDS, Failure

SDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 9 RTP/AVP 0\r\n"


class Call(NamedTuple):
    """What a proxy told its PBX about the other end."""

    status: str | None
    reason: str | None
    brand: str | None


class Phone:
    def __init__(self, port: int, proxy: int) -> None:
        self.address, self.proxy = f"127.0.0.1:{port}", ("127.0.0.1", proxy)
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", port))
        self.socket.settimeout(0.5)

    def request(self, method: str, target: str, dialog: list[str], cseq: int, body: str = "") -> str:
        via = f"Via: SIP/2.0/UDP {self.address};branch=z9hG4bK{secrets.token_hex(8)}"
        start = f"{method} {target} SIP/2.0"
        return self.send([start, via, "Max-Forwards: 70", *dialog, f"CSeq: {cseq} {method}"], body)

    def accept(self, request: str, body: str = "") -> None:
        copied = re.findall(r"^(?:Via|From|Call-ID|CSeq): .*(?=\r)", request, re.MULTILINE)
        to = header(request, "To") or ""
        self.send(["SIP/2.0 200 OK", *copied, f"To: {to}" + ("" if ";tag=" in to else ";tag=callee")], body)

    def send(self, lines: list[str], body: str) -> str:
        lines = [*lines, f"Contact: <sip:{self.address}>", f"Content-Length: {len(body)}"]
        message = "\r\n".join([*lines, *(["Content-Type: application/sdp"] if body else []), "", body])
        self.socket.sendto(message.encode(), self.proxy)
        return message

    def receive(self, start: str, call_id: str, method: str, retry: "tuple[Phone, str] | None" = None) -> str:
        """Waits for one message of a call, while `retry` says who should send what again."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            try:
                message = self.socket.recv(65535).decode()
            except TimeoutError:
                if retry:
                    retry[0].socket.sendto(retry[1].encode(), retry[0].proxy)
                continue
            is_ours = header(message, "Call-ID") == call_id and (header(message, "CSeq") or "").endswith(
                method
            )
            if is_ours and message.startswith(start):
                return message
        raise Failure(f"{self.address} got no {start} for the {method}")


class Phones:
    """Acme's PBX and the far end's, each given as its own port and its proxy's."""

    def __init__(self, acme: tuple[int, int], far: tuple[int, int]) -> None:
        self.acme, self.far = Phone(*acme), Phone(*far)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.acme.socket.close()
        self.far.socket.close()

    def call_out(self, orig: str, dest: str) -> Call:
        """Acme calls; this is the far end's verdict on the caller."""
        return verdict(call(self.acme, self.far, orig, dest)[0])

    def call_in(self, orig: str, dest: str) -> Call:
        """Acme answers; this is the far end's verdict on the callee."""
        return verdict(call(self.far, self.acme, orig, dest)[1])


def call(caller: Phone, callee: Phone, orig: str, dest: str) -> tuple[str, str]:
    """Makes a whole call, and returns the INVITE and its answer as they arrived."""
    call_id = secrets.token_hex(12)
    dialog = [
        f"From: <sip:{orig}@127.0.0.1>;tag=caller",
        f"Call-ID: {call_id}",
        f"To: <sip:{dest}@127.0.0.1>",
    ]
    sent = caller.request("INVITE", f"sip:{dest}@127.0.0.1:{caller.proxy[1]}", dialog, 1, SDP)
    invite = callee.receive("INVITE", call_id, "INVITE", retry=(caller, sent))
    callee.accept(invite, SDP)
    answer = caller.receive("SIP/2.0 200", call_id, "INVITE")

    dialog[-1] = f"To: {header(answer, 'To')}"
    target = re.findall(r"<(.*)>", header(answer, "Contact") or "")[0]
    caller.request("ACK", target, dialog, 1)
    callee.receive("ACK", call_id, "ACK")
    caller.request("BYE", target, dialog, 2)
    callee.accept(callee.receive("BYE", call_id, "BYE"))
    caller.receive("SIP/2.0 200", call_id, "BYE")
    return invite, answer


def verdict(message: str) -> Call:
    return Call(*(header(message, f"X-VVP-{name}") for name in ("Status", "Error", "Brand-Name")))


def header(message: str, name: str) -> str | None:
    found = re.search(rf"^{name}: *(.*)\r", message, re.MULTILINE | re.IGNORECASE)
    return found[1] if found else None
