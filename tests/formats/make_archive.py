"""Write a sample of the archive's present format: python -m tests.formats.make_archive

Run it when a new format is released. A sample that exists is left alone, since it stands for archives that are kept.
Its journal still has a load that waits, as after a kill.
"""

import json
from contextlib import closing
from pathlib import Path

from feedercast.messages import Message
from feedercast.messages.packed import pack
from feedercast_exporter.centre.archive import files, layout
from feedercast_exporter.centre.archive.intake import Intake
from feedercast_exporter.centre.archive.journal import Journal
from tests.centre.monitor import sites
from tests.rig import DAY, at, stamp

NOW = at("2026-03-10T12:00")


def message(topic, **body):
    return Message(f"feedercast/north/{topic}", json.dumps({"issued": stamp(NOW), **body}).encode())


def main():
    if (folder := Path(__file__).with_name(f"archive-{layout.FORMAT}")).exists():
        return
    files.create(folder)
    slots = {"time": [NOW - 9 * DAY], "kw": [7.5], "quality": ["estimated"], "flags": ["spike"], "event": [True]}
    item = {"key": at("2026-03-01"), "mark": 1, "slots": slots | {"inputs": {"temperature": [-2.5]}}}
    answer = pack({"meter": "t1", "kind": "days", "items": [item], "unknown": [], "has_more": False})
    span = {"start": stamp(NOW - DAY), "end": stamp(NOW - DAY + 3600)}
    settled = message("t1/event/e1/model", event="e1", rule="model", state="final", revision=2, payment=12.5, **span)
    with closing(Journal(folder)) as journal:
        intake = Intake(journal, "feedercast")
        for each in (sites.status("north", NOW), *sites.meter("north", NOW, peak_kw=450), settled):
            intake.take(each)
        intake.take(message("packed/answer", **answer))
        for file in sorted(journal.waiting_files):
            journal.write(file)
        intake.take(message("t1/load", time=stamp(NOW), kw=123.25, quality="measured"))
        journal.commit()


if __name__ == "__main__":
    main()
