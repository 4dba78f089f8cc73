"""The CNN-GRU at its published size, from `train` to forecasts on a real broker."""

import numpy as np
import pytest

from feedercast.forecast.bundles import FORMATS, runtimes
from feedercast.series import Calendar, Series
from feedercast_exporter.training import fit as trainer
from feedercast_exporter.training.framework import runner
from feedercast_exporter.training.train import train
from tests.rig import DAY, HOUR, Site, at, reading, wait_for

START, HOURS = at("2026-03-02T00:00"), np.arange(-34 * 24, 4)
KW = np.round(300 + 100 * np.sin(2 * np.pi * HOURS / 24) + np.random.default_rng(0).normal(0, 5, len(HOURS)), 1)
LINES = [reading(START + quarter * 900, KW[quarter // 4 - 4]) for quarter in range(13)]


def site_with(folder, bundle, runtime="auto", **options):
    site = Site(folder, [{"model": bundle, "runtime": runtime}], clock="data", outlook_days=0, **options)
    site.import_loads(START - 34 * DAY, KW[:-4])
    return site


def next_hours(published):
    return {body["points"][0]["time"]: body["points"][0]["p50"] for body in published.on("t1/forecast/rolling")}


@pytest.mark.slow
def test_the_daemon_publishes_under_both_runtimes_what_it_would_under_keras(
    tmp_path, broker, start_daemon, monkeypatch
):
    fits, fit, bundle = [], trainer.fit, tmp_path / "t1.fcast"
    monkeypatch.setattr(trainer, "fit", lambda *arguments: fits.append(fit(*arguments)) or fits[0])
    history = Series.of(START - 34 * DAY, HOUR, KW[: 20 * 24])
    bundle.write_bytes(train(history, Calendar("Europe/Oslo"), "cnn-gru", settings={"epochs": 10}, keep_poor=True))
    assert fits[0].network.input_shape[1] == 744

    keras, windows = runner(fits[0].network), []
    monkeypatch.setattr(runtimes, "start", lambda *_: lambda named: windows.append(named["window"]) or keras(named))
    expected = next_hours(site_with(tmp_path / "keras", bundle).replay(LINES))
    assert {window.shape[1] for window in windows} == {744}
    # The pretrained network shares in each forecast, so the tolerance is set by the bundle's part.
    alone = next_hours(site_with(tmp_path / "alone", None).replay(LINES))
    last = max(expected)
    networks_part = abs(expected[last] - alone[last])
    assert networks_part > 0.01

    for runtime in FORMATS:
        site = site_with(tmp_path / runtime, bundle, runtime, id=runtime, mqtt={"port": broker.port})
        client, daemon = broker.client(topic=f"feedercast/{runtime}/#"), start_daemon(site)
        wait_for(lambda client=client: client.heard.status.get("state") == "online")
        client.play(LINES)
        wait_for(lambda client=client: START + 3 * HOUR in client.heard.origins())
        daemon.stop()
        assert client.heard.on("t1/forecast/rolling")[-1]["model"].startswith("cnn-gru")
        heard = next_hours(client.heard)
        assert last in heard
        assert heard == pytest.approx({time: expected[time] for time in heard}, abs=networks_part / 10)
