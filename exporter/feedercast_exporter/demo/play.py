"""Starting the broker and the daemon, playing the scenario through them, and leaving nothing running."""

import shutil
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from datetime import date
from pathlib import Path

import numpy as np

from feedercast.alarm import Rating
from feedercast.config import load_config
from feedercast.series import iso
from feedercast_exporter.demo import commentary
from feedercast_exporter.demo.broker import HOST, embedded_broker
from feedercast_exporter.demo.control_centre import ControlCentre, Received
from feedercast_exporter.demo.gateway import configuration, import_history, running_daemon
from feedercast_exporter.demo.scenario import RULES, Scenario

Write = Callable[[str], None]


def play(
    script: Scenario,
    bundle: Path | None,
    output: Path,
    tell: Write,
    show: Write,
    *,
    ratings: Mapping[str, Rating],
    before_stopping: Callable[[Path, Received], None] = lambda config, received: None,
) -> Received:
    """Play the scenario to a gateway whose meters have these `ratings`.

    `tell` takes progress and `show` results. The configuration, the logs and the messages stay in `output`.
    `before_stopping` is given the gateway's configuration file and what was received, while it still runs.
    """
    with ExitStack() as running:
        folder = Path(running.enter_context(tempfile.TemporaryDirectory(prefix="feedercast-demo-")))
        port = running.enter_context(embedded_broker())
        tell(f"the broker is listening on {HOST}:{port}")
        config = folder / "demo.toml"
        config.write_text(configuration(script.calendar, port, bundle.name if bundle else None, ratings), "utf-8")
        shutil.copyfile(config, output / config.name)
        if bundle:
            shutil.copy(bundle, folder)
        tell("feedercast import: loading the history into the gateway's store")
        for meter, series in script.loads.items():
            import_history(config, series.between(series.start, script.start), meter)

        tell(f"feedercast run: starting the daemon, with its log in {output / 'demo.log'}")
        daemon = running.enter_context(running_daemon(config, output / "demo.log"))
        record = running.enter_context((output / "demo.jsonl").open("w", encoding="utf-8"))
        centre = running.enter_context(closing(ControlCentre(load_config(config).mqtt, daemon, record)))
        received = centre.heard
        centre.wait_until(lambda: received.status.get("state") == "online")

        tell(f"it is online: playing {len(script.days)} days of readings and weather to it over MQTT")
        show(f"\n{commentary.HEADER}")
        for day in script.days:
            if day == script.notice_day:
                received.alarms_before_order = dict(received.alarms)
            _play_day(script, centre, day)
            show(commentary.day_line(script, received, day))
        ended = ("final", "unavailable")
        centre.wait_until(lambda: all(received.events.get(rule, {}).get("state") in ended for rule in RULES))
        before_stopping(config, received)
        return received


def _play_day(scenario: Scenario, centre: ControlCentre, day: date) -> None:
    """Send a day's messages, and wait for the forecast and the alarms that follow its last reading."""
    received, so_far = centre.heard, scenario.series.between(scenario.start, scenario.span(day)[1])
    sent, refused = so_far.times[~np.isnan(so_far.kw)], received.readings["refused"]

    def is_answered() -> bool:
        tally = received.readings  # a reading that is refused is followed by no forecast
        counted = tally["refused"] > refused and tally["accepted"] + tally["refused"] >= len(sent)
        alarm_issued = min((alarm["issued"] for alarm in received.alarms.values()), default="")
        return bool(counted or (received.origin > sent[-1] and alarm_issued > iso(int(sent[-1]))))

    centre.send(scenario.messages(day))
    centre.wait_until(is_answered if len(sent) and sent[-1] >= scenario.span(day)[0] else lambda: True)
