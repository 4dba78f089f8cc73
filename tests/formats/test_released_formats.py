"""What users stored with any release opens, whole, in this one."""

import json
import shutil

import pytest

from feedercast.config import load_config
from feedercast.engine.models import open_models
from feedercast.forecast.bundles import manifest
from feedercast.forecast.bundles.file import FORMATS
from feedercast.messages import Message
from feedercast.service.recording import replay
from feedercast.store import Store, database
from tests.formats.make import HERE, contents_of, forecast_of, lay_out
from tests.rig import HOUR, Published, at, reading


@pytest.mark.parametrize("runtime", FORMATS)
@pytest.mark.parametrize("version", range(1, manifest.FORMAT_VERSION + 1))
def test_a_bundle_forecasts_as_it_did(version, runtime):
    then = json.loads((HERE / f"bundle-{version}.json").read_text())
    now = forecast_of(HERE / f"bundle-{version}.fcast", runtime)
    assert now.tolist() == [pytest.approx(quantiles, abs=0.05) for quantiles in then]


@pytest.mark.parametrize("version", range(1, database.FORMAT_VERSION + 1))
def test_a_store_holds_all_that_it_did_and_goes_on(version, tmp_path):
    path = lay_out(tmp_path, HERE / "bundle-1.fcast")
    config = load_config(path)
    shutil.copy(HERE / f"store-{version}.db", database.path_of(config.site))
    then = json.loads((HERE / f"store-{version}.json").read_text())
    assert len(then["settlements"]) == 2
    assert contents_of(path) == then
    assert database.path_of(config.site).read_bytes() == (HERE / f"store-{version}.db").read_bytes()

    # The store's last reading opens the slot after its last closed one, and must still count.
    opened, published = at(then["dump"][-1].split(",")[0]) + HOUR, Published()
    arrival, topic, payload = reading(opened + HOUR, 100)
    for message, _ in replay(config, open_models(config), [(Message(topic, payload.encode()), arrival)]):
        published.add(message.topic, message.payload)
    assert published.loads()[opened][1] == "measured"
    assert published.origins()[-1] == opened + HOUR
    assert published.on("t1/forecast/rolling")[-1]["model"] == "default"


@pytest.mark.parametrize("version", range(1, database.FORMAT_VERSION))
def test_a_store_of_an_earlier_format_is_brought_up_to_date_with_all_its_rows(version, tmp_path):
    config = load_config(lay_out(tmp_path, HERE / "bundle-1.fcast"))
    shutil.copy(HERE / f"store-{version}.db", database.path_of(config.site))
    tables = ("site", "slots", "inputs", "readings", "events", "event_results", "settlements", "outbox")

    def rows_of(store):
        return [row for table in tables for row in store.connection.execute(f"SELECT * FROM {table}")]

    with Store.read(config) as store:
        before = rows_of(store)
    with Store.write(config) as store:
        database.verify(store.connection)
        assert store.connection.execute("PRAGMA user_version").fetchone() == (database.FORMAT_VERSION,)
        assert [row[:-1] for row in rows_of(store)] == [row[:-1] for row in before]
        assert None not in [row[-1] for row in rows_of(store)]
