"""The forecasts in a released store have no `p01` or `p99`, and are still read and shown."""

import csv
import shutil

import numpy as np
import pytest

from feedercast.config import load_config
from feedercast.forecast.result import WITHOUT_TAILS
from feedercast.store import Store, database
from tests.formats.make import HERE, lay_out
from tests.rig import feedercast


@pytest.fixture(params=[1, 2])
def config_path(request, tmp_path):
    path = lay_out(tmp_path, HERE / "bundle-1.fcast")
    shutil.copy(HERE / f"store-{request.param}.db", database.path_of(load_config(path).site))
    return path


def test_a_stored_forecast_keeps_its_quantiles_and_gains_tails(config_path):
    with Store.read(load_config(config_path)) as store:
        origin, packed = store.connection.execute("SELECT max(origin), kw FROM forecasts").fetchone()
        forecast = store.forecasts.latest("t1", origin)
    assert forecast.kw[:, WITHOUT_TAILS].tolist() == np.frombuffer(packed).reshape(48, 7).tolist()
    assert (np.diff(forecast.kw) > 0).all()


@pytest.mark.parametrize("config_path", [2], indirect=True)
def test_a_stored_message_is_shown_with_its_tails_left_empty(config_path):
    first, *_ = csv.DictReader(feedercast("forecast", "--config", config_path, "--csv").stdout.splitlines())
    assert (float(first["p95"]) > 0, first["p01"], first["p99"]) == (True, "", "")
    assert feedercast("forecast", "--config", config_path).stdout.splitlines()[-1].split().count("-") == 2
