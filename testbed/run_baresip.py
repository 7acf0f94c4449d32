#!/usr/bin/env python3
"""Places a call between two baresip phones through both proxies, and listens for each one's tone at the other."""

from __future__ import annotations

import cmath
import math
import re
import wave
from array import array
from pathlib import Path

from rig import BANK, CLINIC, LOOPBACK, Hop, Organisation, Program, Rig, main, require, wiring

RATE = 8000
TONES = {BANK: 440, CLINIC: 1000}
WAV_HEADER_BYTES = 44


def call_with_audio(rig: Rig) -> None:
    rig.sandbox()
    # baresip also takes the port after its own, for TLS.
    names = ("bank-phone", "bank", "clinic", "clinic-phone")
    bank_phone, bank, clinic, clinic_phone = (Hop(name, LOOPBACK, rig.port(2)) for name in names)
    rig.proxy(BANK, bank.port, wiring(bank, inside=bank_phone, outside=clinic))
    rig.proxy(CLINIC, clinic.port, wiring(clinic, inside=clinic_phone, outside=bank))
    callee = phone(rig, CLINIC, clinic_phone.port, proxy_port=clinic.port)
    dial = f"/dial sip:{CLINIC.number}@{LOOPBACK}:{bank.port}"
    caller = phone(rig, BANK, bank_phone.port, "-e", dial, proxy_port=bank.port)
    caller.wait_for("both phones have heard a second", lambda: all(len(heard(rig, o)) >= RATE for o in TONES))
    caller.stop()
    callee.wait_for("the BYE arrives", lambda: "\nBYE sip:" in callee.output())

    for listener, program, speaker in ((BANK, caller, CLINIC), (CLINIC, callee, BANK)):
        share = tone_share(heard(rig, listener), TONES[speaker])
        require(share > 0.8, f"only {share:.0%} of what {listener.brand} heard is {speaker.brand}'s tone")
        for header in ("X-VVP-Status: VALID", f"X-VVP-Brand-Name: {speaker.brand}"):
            require(header in program.output(), f"{program.name} did not get {header}")
    rig.check_logs(set(re.findall(r"^Call-ID: (\S+)", caller.output(), re.MULTILINE)))


def phone(rig: Rig, owner: Organisation, port: int, *options: str, proxy_port: int) -> Program:
    """Starts a phone that answers by itself, plays its tone and records what it hears."""
    home = rig.dir / f"{owner.slug}-phone"
    home.mkdir()
    write_tone(home / "tone.wav", TONES[owner])
    media = rig.port(8)
    modules = "".join(f"module {name}.so\n" for name in ("g711", "aufile", "aubridge", "sndfile"))
    (home / "config").write_text(
        f"sip_listen {LOOPBACK}:{port}\nnet_interface {LOOPBACK}\ndns_server {LOOPBACK}:{rig.port()}\n"
        f"rtp_ports {media}-{media + 7}\nsnd_path {home}\naudio_source aufile,{home}/tone.wav\n"
        "audio_player aubridge,nowhere\naudio_alert aubridge,nowhere\nmodule_path /usr/lib/baresip/modules\n"
        f"{modules}module_app account.so\nmodule_app menu.so\n"
    )
    (home / "accounts").write_text(
        f'<sip:{owner.number}@{LOOPBACK}>;regint=0;answermode=auto;outbound="sip:{LOOPBACK}:{proxy_port}"\n'
    )
    program = rig.start(home.name, ["stdbuf", "-oL", "baresip", "-4", "-s", "-f", home, *options])
    program.wait_for("it is ready", lambda: "baresip is ready" in program.output())
    return program


def write_tone(path: Path, hertz: int) -> None:
    second = array("h", (round(8000 * math.sin(math.tau * hertz * at / RATE)) for at in range(RATE)))
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes(second.tobytes() * 90)


def heard(rig: Rig, owner: Organisation) -> array[int]:
    """The samples that a phone has decoded so far."""
    recordings = (rig.dir / f"{owner.slug}-phone").glob("dump-*-dec.wav")
    data = b"".join(path.read_bytes()[WAV_HEADER_BYTES:] for path in recordings)
    return array("h", data[: len(data) // 2 * 2])


def tone_share(samples: array[int], hertz: int) -> float:
    """How much of the sound's energy is at one pitch. It is summed by packet, so a lost one does no harm."""
    size = RATE // 50
    turns = [cmath.exp(1j * math.tau * hertz * at / RATE) for at in range(size)]
    packets = (samples[start : start + size] for start in range(0, len(samples) - size + 1, size))
    at_pitch = sum(2 * abs(sum(s * turn for s, turn in zip(each, turns))) ** 2 / size for each in packets)
    return at_pitch / max(1, sum(sample * sample for sample in samples))


if __name__ == "__main__":
    main(__doc__, {"baresip": "baresip-core"}, {"two baresip phones hear each other": call_with_audio})
