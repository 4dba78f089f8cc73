"""No option or key is ignored in silence, and `check` sets the site's memory against the unit's cap."""

import os

import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.service.memory import BASE_MB, PER_METER_MB
from feedercast.store import Store


def run(*words, status=0):
    result = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("forecast --since 2026-03-01 --outlook", "--outlook is for the latest forecast alone"),
        ("forecast --until 2026-03-01 --explain", "--explain is for the latest forecast alone"),
        ("forecast --outlook --explain", "--explain does not go with --outlook"),
        ("forecast --unit MW", "--unit describes a history file"),
        ("forecast --weather w.csv", "--weather describes a history file"),
        ("forecast --since 2026-03-02 --until 2026-03-01", "is after --until"),
        ("dump --meter t1 --since 2026-03-02 --until 2026-03-01", "is after --until"),
        ("events --since 2026-03-02 --until 2026-03-01", "is after --until"),
        ("check --seconds 5", "add --listen"),
        ("changes --removed 1 --json", "--json does not go with --removed"),
        ("backtest h.csv --test-days 7 --leads 1", "--leads picks what --forecasts writes"),
        ("backtest h.csv --test-days 7 --model adaptive --refit-days 2", "--refit-days is for a model that is trained"),
        ("baselines h.csv --rule high-5-of-10 --notice-hours 2", "--notice-hours is for the rule `model`"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused_with_the_cause(make_site, command, cause):
    site = make_site()
    with Store.write(site.config):
        assert cause in run(*command.split(), "--config", site.path, status=2)


@pytest.mark.parametrize(("name", "kind"), [("mine.onnx", "an ONNX network"), ("mine.joblib", "a pickled model")])
def test_a_bare_model_is_not_called_a_damaged_bundle(make_site, name, kind):
    site = make_site([{"model": name}])
    (site.folder / name).write_bytes(b"\x08\x09\x12\x07tf2onnx")
    assert f"{name} is {kind}, not a bundle" in run("check", "--config", site.path, status=1)


def test_a_new_key_is_not_made_in_place_of_a_signature(tmp_path):
    assert "--site does not go with --new-key" in run("sign", "--new-key", tmp_path / "a.key", "--site", "x", status=2)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"interval_minutes": 15}, "interval_minutes has no effect on kind power"),
        ({"limit_kw": 500, "power_factor": 0.9}, "power_factor has no effect without limit_amps"),
        ({"limit_kva": 500, "volts": 400}, "volts has no effect without limit_amps"),
        ({"time": None, "timezone": "UTC"}, "timezone has no effect without time"),
        ({"limit_amps": 500, "volts": 400, "power_factor": 0.9, "alarm_risk": 0.1}, None),
    ],
)
def test_a_key_that_has_no_effect_is_named(make_site, keys, warning):
    said = run("check", "--config", make_site([keys]).path)
    assert f"warning: meter t1: {warning}" in said if warning else "warning" not in said


@pytest.mark.parametrize(
    ("meters", "cap", "status", "verdict"),
    [
        (400, 208 << 20, 1, "would kill the daemon at the unit's 208 MB"),
        (3, 208 << 20, 0, "and the unit allows 208 MB"),
        (100, "infinity", 0, "the unit's MemoryMax must allow that"),
    ],
)
def test_check_says_what_memory_the_site_needs(make_site, tmp_path, monkeypatch, meters, cap, status, verdict):
    (tmp_path / "systemctl").write_text(f"#!/bin/sh\necho {cap}\n")
    (tmp_path / "systemctl").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    site = make_site([{"id": f"t{n}", "topic": f"meters/t{n}"} for n in range(meters)])
    said = run("check", "--config", site.path, status=status)
    assert f"the site needs about {BASE_MB + meters * PER_METER_MB:.0f} MB" in said
    assert verdict in said
    assert ("is valid" in said) == (not status)
