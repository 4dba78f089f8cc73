import pytest

from feedercast.config import load_config
from feedercast.config.site import Mqtt
from feedercast.errors import ConfigError


@pytest.mark.parametrize(
    ("site", "message"),
    [
        ({"timezone": "Oslo"}, "site: unknown time zone 'Oslo': use an IANA name such as Europe/Oslo"),
        ({"timezone": None, "timezon": "UTC"}, "site: timezon: unknown key here: did you mean timezone?"),
        ({"holidays": "Norge"}, "site: unknown holidays 'Norge'"),
        ({"step_minutes": 20}, "site: step_minutes: should be 60, 30 or 15, not 20"),
        ({"day_ahead_at": "25:00"}, "site: day_ahead_at: '25:00' is no local time of day"),
        ({"id": "a/#"}, "site: id: 'a/#' becomes a topic level"),
        ({"latitude": 60}, "both latitude and longitude"),
        ({"mqtt": {"password": "hunter2"}}, "mqtt: password: unknown key here: did you mean password_file?"),
        ({"meters": [{}, {"id": "s", "sum": ["t1"], "scale": 2}]}, "meter s: scale: a sum has no readings of its own"),
        ({"meters": [{}, {"id": "s", "sum": ["t1"], "max_kw": 2}]}, "set it on the sum's parts"),
        ({"limit_kw": 5}, "site: limit_kw: belongs in [[meter]]: move it there"),
        ({"meters": [{"step_minutes": 15}]}, "meter t1: step_minutes: belongs in [site]: move it there"),
        ({"meters": [{"peak": "p.fcast"}]}, "meter t1: peak: belongs in [meter.model]"),
        ({"mqtt": {"topic": "a"}}, "mqtt: topic: belongs in [[meter]] or [[weather]]"),
        ({"meters": [{"model": {"peek": "p.fcast"}}]}, "peek: unknown key here: did you mean peak?"),
        ({"meters": [{"cafile": "a"}]}, "cafile: unknown key here: did you mean scale?"),
        ({"meters": []}, "meter: is required"),
        ({"meters": [{"unit": None}]}, "meter t1: unit: is required"),
        ({"meters": [{"unit": "kWh"}]}, "meter t1: unit kWh does not fit kind power"),
        ({"meters": [{"topic": "a/#/b"}]}, "meter t1: topic: 'a/#/b' is no MQTT topic filter"),
        ({"meters": [{"baselines": ["best"]}]}, "meter t1: there is no baseline 'best'"),
        ({"meters": [{}, {}]}, "two meters have the id 't1'"),
        ({"meters": [{}, {"id": "s", "sum": ["t1", "-t2"]}]}, "meter s: there is no meter 't2'"),
        ({"meters": [{"id": "a", "sum": ["b"]}, {"id": "b", "sum": ["a"]}]}, "a sum contains itself"),
        ({"meters": [{"time": None}], "clock": "data"}, "needs readings that carry their time"),
        ({"extra": "oops\n[mqtt]"}, "line 13"),
    ],
)
def test_a_fault_is_one_line_with_its_place_and_cause(make_site, site, message):
    path = make_site(**site).path
    with pytest.raises(ConfigError) as caught:
        load_config(path)
    assert str(caught.value).startswith(f"{path}: ")
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)
    assert "hunter2" not in str(caught.value)


def test_paths_are_relative_to_the_file(make_site):
    site = make_site([{"model": "t1.fcast"}])
    assert site.config.site.state_dir == site.folder / "state"
    assert site.config.meter[0].model.day_ahead == site.folder / "t1.fcast"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(make_site, encoding):
    site = make_site()
    clean, text = site.config.model_dump(), "# Søndre nettstasjon\n" + site.path.read_text()
    site.path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert site.config.model_dump() == clean


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("host = \u201cbroker\u201d", "curly quotes"),
        ("host =\xa0'broker'", "no-break spaces"),
        ("scale = \u22121", "plain minus"),
        ("```", "backticks"),
        (r'model = "C:\models\t1.fcast"', "single quotes"),
        ("scale = 0,5", "decimal point"),
        ("tls = True", "lower case"),
        ("host = broker", "double quotes"),
        ("host", "mend the TOML"),
    ],
)
@pytest.mark.parametrize("after", ["", "\nport = 1\n"])
def test_a_slip_in_the_toml_is_told_with_its_cure(tmp_path, line, cure, after):
    path = tmp_path / "site.toml"
    path.write_text(f"[site]\nid = 'n\xa0\u2019s'\n{line}{after}", "utf-8")
    with pytest.raises(ConfigError, match=cure):
        load_config(path)


@pytest.mark.parametrize("login", [{"password_file": "password"}, {"password_credential": "password"}])
def test_a_password_leaves_the_machine_unencrypted_only_on_purpose(login):
    login = {"username": "feedercast", **login}
    with pytest.raises(ValueError, match=r"would go to broker\.example unencrypted"):
        Mqtt(host="broker.example", **login)
    assert not Mqtt(host="broker.example", tls=False, **login).tls
    assert [Mqtt(host=host, **login).host for host in ("localhost", "::1")] == ["localhost", "::1"]
