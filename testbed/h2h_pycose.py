"""H2H objects made and read with pycose and cbor2, sharing no code with ours."""

from __future__ import annotations

import os
import time
from typing import Any

import cbor2
from pycose.algorithms import Es256
from pycose.headers import Algorithm
from pycose.keys.cosekey import CoseKey
from pycose.keys.ec2 import EC2Key
from pycose.messages.sign1message import Sign1Message
from rig import require

Fields = dict[int, Any]


class Key:
    """A P-256 key of pycose's."""

    def __init__(self) -> None:
        self.key = EC2Key.generate_key("P_256")
        self.public: Fields = {1: 2, -1: 1, -2: self.key.x, -3: self.key.y}

    def sign(self, fields: Fields) -> bytes:
        return self.sign_bytes(cbor2.dumps(fields, canonical=True))

    def sign_bytes(self, payload: bytes) -> bytes:
        message = Sign1Message(phdr={Algorithm: Es256}, payload=payload)
        message.key = self.key
        return bytes(message.encode())

    def contact(self, at: int, transport: bytes = bytes(range(32))) -> Fields:
        """The payload of a Contact Object."""
        return dict(enumerate([2, 1, self.public, transport, -8, "Pycose", at, os.urandom(16), b"", 2]))


def payload(signed: bytes) -> Fields:
    encoded = Sign1Message.decode(signed).payload or b""
    fields: Fields = cbor2.loads(encoded)
    require(cbor2.dumps(fields, canonical=True) == encoded, "the payload is not deterministic")
    return fields


def verified(signed: bytes, public: Fields) -> Fields:
    message = Sign1Message.decode(signed)
    message.key = CoseKey.from_dict(dict(public))
    require(message.verify_signature(), "pycose refuses the signature")
    require((message.phdr, message.uhdr) == ({Algorithm: Es256}, {}), "the headers are not the draft's")
    return payload(signed)


def point(public: Fields) -> bytes:
    return bytes(b"\x04" + public[-2] + public[-3])


def now() -> int:
    return time.time_ns() // 1_000_000
