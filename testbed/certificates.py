"""Certificates for TLS between hops."""

from __future__ import annotations

from rig import Hop, Rig

REQUEST = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"


def certify(rig: Rig, hops: list[Hop]) -> None:
    """Makes an authority in ca.pem, and from it NAME.pem and NAME.tls-key for each hop."""

    def issue(name: str, options: str = "") -> None:
        command = f"{REQUEST} -subj /CN={name} -keyout {name}.tls-key -out {name}.pem {options}"
        rig.start(f"openssl-{name}", command.split()).finish()

    issue("ca")
    for hop in hops:
        names = f"subjectAltName=DNS:{hop.name}.example,IP:{hop.ip}"
        issue(hop.name, f"-CA ca.pem -CAkey ca.tls-key -addext {names} -addext basicConstraints=CA:FALSE")
