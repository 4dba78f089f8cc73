"""Fuzz the archive's intake, and with it the unpacking of packed messages.

    python fuzz/archive.py -max_total_time=60

An input's first byte picks a topic. The rest is the payload or, on a packed topic, what is inside its Deflate stream.
Nothing may be raised, and whatever is taken must be fit to write.
"""

import base64
import json
import logging
import sys
import tempfile
import zlib
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["feedercast.messages", "feedercast_exporter"]):
    from feedercast.messages import Message
    from feedercast_exporter.centre.archive import files
    from feedercast_exporter.centre.archive.intake import Intake
    from feedercast_exporter.centre.archive.journal import Journal

ISSUED = b'{"issued":"2026-03-02T00:00:00Z",'
SPAN = b'"start":"2026-03-02T00:00:00Z","end":"2026-03-02T01:00:00Z",'
SEEDS = {
    "status": ISSUED + b'"timezone":"UTC","meters":{"t1":{}}}',
    "t1/load": ISSUED + b'"time":"2026-03-02T00:00:00Z","kw":1,"quality":"measured","flags":["spike"]}',
    "t1/alarm": ISSUED
    + b'"state":"x","windows":[{'
    + SPAN
    + b'"direction":"import","risk":1,"need_kw":1,"need_kwh":1}]}',
    "t1/event/e/r": ISSUED + SPAN + b'"event":"e","rule":"r","state":"final","revision":1,"workings":{"held":{}}}',
    "t1/packed/rolling": b'{"model":"m","step_minutes":60,"start":1772409600,"slots":1,"resolution_kw":0.5,'
    b'"median_resolution_kw":1,"constant":{"limit_kw":9},"varying":["overload_risk"],"parts":["a","b"]}\n' + b"\2" * 11,
    "packed/summary": b'{"step_minutes":60,"holidays":null,"meters":{"t1":{"limit_kw":1,"export_limit_kw":null,'
    b'"alarm_risk":0.2,"held":{"days":[0,86400,7]}}}}\n',
    "packed/answer": b'{"meter":"t1","kind":"days","unknown":[7],"has_more":true,"items":[{"key":0,"mark":7,"slots":'
    b'{"time":[0],"kw":[1],"quality":["measured"],"flags":[""],"event":[true],"inputs":{"a":[1]}}}]}\n',
}


def check(data: bytes, journal: Journal) -> None:
    topic, payload = list(SEEDS)[sum(data[:1]) % len(SEEDS)], data[1:]
    if "packed" in topic:
        packed = base64.b85encode(zlib.compress(payload, wbits=-zlib.MAX_WBITS)).decode()
        payload = ISSUED + json.dumps({"packed": packed}).encode()[1:]
    intake = Intake(journal, "feedercast")
    intake.take(Message(f"feedercast/north/{topic}", payload))
    list(intake.gaps.requests())
    while journal.waiting_files:
        journal.write(min(journal.waiting_files))


def main() -> None:
    logging.disable()
    with tempfile.TemporaryDirectory() as name:
        (corpus := Path(name) / "corpus").mkdir()
        for number, seed in enumerate(SEEDS.values()):
            (corpus / str(number)).write_bytes(bytes([number]) + seed)
        files.create(folder := Path(name) / "archive")
        journal = Journal(folder)
        replaying = any(not argument.startswith("-") for argument in sys.argv[1:])
        atheris.Setup(sys.argv + [str(corpus)] * (not replaying), lambda data: check(data, journal))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
