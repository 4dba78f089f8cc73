"""What `verify` can show beyond a statement's agreeing with itself: who signed it, and that its load is true."""

import stat
import subprocess

import numpy as np
import pytest
from nacl.signing import SigningKey

from feedercast.response.settlement.evidence import recompute
from feedercast.response.statement.csv_file import statement_csv
from feedercast.response.statement.page import statement_page
from feedercast.response.statement.signature import signed
from feedercast.series.calendar import iso
from tests.formats.make_statement import HERE as FORMATS
from tests.response.statement.test_statement import data, event, run, settled_site
from tests.rig import HOUR, at, wait_for

START = at("2026-02-01T00:00Z")
EVENTS = [
    event("full", "03-10", "17:00", "19:00", order_kw=40, price_per_kwh=0.25),
    event("ignored", "03-12", "17:00", "19:00", order_kw=8, price_per_kwh=37.5),
]


def true_load():
    kw = 100.0 + np.arange(62 * 24) % 24
    for time, change in {"10T17": -40, "10T18": -45, "17T17": -36, "17T18": -32, "19T02": 30}.items():
        kw[row(time)] += change
    return kw


def row(time):
    return (at(f"2026-03-{time}:00Z") - START) // HOUR


def history(path, kw, first=0, last=None):
    lines = [f"{iso(START + number * HOUR)},{value}" for number, value in enumerate(kw)][first:last]
    path.write_text("\n".join(["time,load_kw", *lines]))
    return path


def statement_and_key(site, folder):
    page, key = folder / f"{site.config.site.id}.html", folder / f"{site.config.site.id}.pub"
    run("settlements", "--config", site.path, "--month", "2026-03", "--report", page)
    key.write_text(run("settlements", "--config", site.path, "--public-key").stdout)
    return page, key


@pytest.fixture(scope="module")
def north(tmp_path_factory):
    return settled_site(tmp_path_factory.mktemp("north"), events=EVENTS, accepted=())


@pytest.fixture
def sent(north, tmp_path):
    return statement_and_key(north, tmp_path)


def forge(page, changes, sign=lambda site: {key: value for key, value in site.items() if key != "signature"}):
    """Change the load behind the ignored order, work everything out again, and draw both files anew."""
    statement = data(page)
    settlement = statement["sites"][0]["settlements"][1]
    evidence = settlement["evidence"]
    for time, kw in changes.items():
        evidence["load_kw"][row(time) - (at(evidence["start"]) - START) // HOUR] += kw
    result = settlement["result"] = recompute(settlement["result"], evidence) | {"revision": 1}
    settlement["revisions"][-1] |= {key: result[key] for key in ("delivered_kwh", "payment")}
    statement["sites"] = [sign(statement["sites"][0])]
    page.write_text(statement_page(statement))
    page.with_suffix(".csv").write_text(statement_csv(statement))


LOWERED = {"12T17": -8, "12T18": -8}


def test_the_last_line_says_what_was_checked(sent, tmp_path):
    (page, key), own = sent, history(tmp_path / "own.csv", true_load())
    given = [(), ("--key", key), ("--readings", own), ("--key", key, "--readings", own)]
    assert [run("verify", page, *options).stdout.splitlines()[-1] for options in given] == [
        "Checked: only that it agrees with itself, as a forgery can. To know more, give --key or --readings.",
        "Checked: it agrees with itself, and its gateway signed it. Not checked: your own readings (--readings).",
        "Checked: it agrees with itself and with your readings in every slot. Not checked: its signature (--key).",
        "Checked: it agrees with itself and with your readings in every slot, and its gateway signed it.",
    ]


def test_a_forgery_that_turns_0_into_600_agrees_with_itself_and_with_nothing_else(sent, tmp_path):
    page, key = sent
    forge(page, LOWERED)
    assert "Total: 620.00 GBP" in run("verify", page).stdout
    by_key = run("verify", page, "--key", key)
    assert (by_key.exit_code, "site north is not signed" in by_key.stderr) == (1, True)
    by_readings = run("verify", page, "--readings", history(tmp_path / "own.csv", true_load()))
    said = "meter t1: event 'ignored' rests on 109 kW at 2026-03-12 17:00, where your readings have 117 kW, and 1 more"
    assert (by_readings.exit_code, said in by_readings.stderr) == (1, True), by_readings.stderr
    assert by_readings.stdout.endswith("Total by your readings: 20.00 GBP\nTotal as stated: 620.00 GBP\n")


@pytest.mark.parametrize(
    ("sign", "said"),
    [
        (lambda site: site, "its data has been changed since it was signed"),
        (lambda site: signed(site, bytes(SigningKey.generate())), "which is not one that you gave"),
        (lambda site: site | {"signature": site["signature"] | {"value": "AA=="}}, "its data is damaged"),
    ],
    ids=["kept", "the forger's own", "garbled"],
)
def test_no_signature_that_a_forger_can_put_on_it_passes(sent, sign, said):
    forge(sent[0], LOWERED, sign)
    result = run("verify", sent[0], "--key", sent[1])
    assert (result.exit_code, said in result.stderr) == (1, True), result.stderr


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"12T13": 8, "12T14": 8, "12T15": 8}, "rests on 121 kW at 2026-03-12 13:00"),
        ({"11T17": 80, "11T18": 80}, "rests on 197 kW at 2026-03-11 17:00"),
        ({"12T13": 2, "12T14": 2, "12T15": 2, "12T17": -2, "12T18": -2}, "is stated as 8, and your readings give 0"),
    ],
    ids=["the window", "a like day", "under 2% in each slot"],
)
def test_readings_find_a_forgery_outside_the_event_or_spread_thinly(sent, tmp_path, changes, said):
    forge(sent[0], changes)
    result = run("verify", sent[0], "--readings", history(tmp_path / "own.csv", true_load()))
    assert (result.exit_code, said in result.stderr) == (1, True), result.stderr


def test_the_last_line_tells_of_load_that_the_statement_leaves_out(tmp_path):
    page, _ = statement_and_key(
        settled_site(tmp_path, events=[event("e", "03-26", "17:00", "18:00")], accepted=()), tmp_path
    )
    said = run("verify", page, "--readings", history(tmp_path / "own.csv", true_load())).stdout
    assert "in every slot (but it lacks 1 of your slots)" in said.splitlines()[-1]


def test_another_meter_may_read_a_little_differently_in_any_form_of_file(sent, tmp_path):
    rows = (f"{iso(START + HOUR * (n + 1))};{kw * 0.99:.2f}" for n, kw in enumerate(true_load()))
    (own := tmp_path / "own.csv").write_text("\n".join(["when;used", *rows]).replace(".", ","))
    options = ("--readings", own, "--unit", "kWh", "--kind", "energy", "--label", "end")
    assert "Total by your readings: 20.00 GBP" in run("verify", sent[0], *options).stdout
    assert run("verify", sent[0], *options, "--tolerance", "0.5").exit_code == 1


def test_readings_that_reach_only_a_part_or_none_of_it_say_so(sent, tmp_path):
    said = run(
        "verify", sent[0], "--readings", history(tmp_path / "a.csv", true_load(), row("09T00"), row("11T00"))
    ).stdout
    assert "Meter north/t1: 48 of its" in said
    assert "your readings lack slots of 'ignored'" in said
    assert "Total by your readings" not in said
    assert "the events that they cover: 20.00 GBP by your readings, and 20.00 GBP as stated" in said
    assert "for only a part of its load and 1 of its 2 events" in said.splitlines()[-1]
    early = run("verify", sent[0], "--readings", history(tmp_path / "c.csv", true_load(), 0, row("10T17")))
    assert (early.exit_code, early.stdout, "cover none of its events" in early.stderr) == (1, "", True)
    later = run("verify", sent[0], "--readings", history(tmp_path / "b.csv", true_load(), row("25T00")))
    assert (later.exit_code, "cover none of its slots" in later.stderr) == (1, True)
    assert "add --readings" in run("verify", sent[0], "--unit", "kW").stderr


def test_each_meter_of_a_statement_is_matched_with_the_file_of_its_name(tmp_path):
    page = FORMATS / "statement-1.html"
    evidence = next(each["evidence"] for each in data(page)["sites"][0]["settlements"] if each["meter"] == "c")
    before = (at(evidence["start"]) - START) // HOUR
    for name in ("c", "export"):
        history(tmp_path / f"{name}.csv", [0] * before + evidence["load_kw"], before)
    said = run("verify", page, "--readings", tmp_path / "c.csv").stdout
    assert ("Meter formats/a: not compared" in said, "Your readings give no total" in said) == (True, True)
    assert "give --meter with a or b or c" in run("verify", page, "--readings", tmp_path / "export.csv").stderr
    assert run("verify", page, "--readings", tmp_path / "export.csv", "--meter", "c").stdout == said


def test_a_portfolio_keeps_each_gateways_signature(sent, tmp_path):
    south = statement_and_key(settled_site(tmp_path / "south", "south", EVENTS, ()), tmp_path)
    run("settlements", "--include", sent[0], "--include", south[0], "--report", whole := tmp_path / "all.html")
    both = ("--key", sent[1], "--key", south[1])
    assert f"Site south is signed with {south[1]}" in run("verify", whole, *both).stdout
    assert "site south is signed with the key" in run("verify", whole, "--key", sent[1]).stderr
    assert f"No site in it is signed with {south[1]}" in run("verify", sent[0], *both).stdout
    own = ("--readings", history(tmp_path / "own.csv", true_load()))
    assert "give --site" in run("verify", whole, *own).stderr
    assert "Meter north/t1: not compared" in run("verify", whole, *own, "--site", "south").stdout


def test_the_key_is_private_and_its_public_half_is_what_openssl_derives(north, sent):
    private = north.config.site.state_dir / "statement.key"
    assert stat.S_IMODE(private.stat().st_mode) == 0o600
    assert private.read_text().splitlines()[1] not in sent[0].read_text()
    derived = subprocess.run(["openssl", "pkey", "-in", private, "-pubout"], capture_output=True, text=True, check=True)
    assert derived.stdout == sent[1].read_text()
    assert "is no public key" in run("verify", sent[0], "--key", private).stderr


def test_a_damaged_key_is_not_replaced_and_the_statement_says_that_it_is_unsigned(tmp_path):
    site = settled_site(tmp_path, events=EVENTS[:1], accepted=())
    (key := site.config.site.state_dir / "statement.key").write_text("garbled")
    result = run("settlements", "--config", site.path, "--report", page := tmp_path / "page.html")
    assert (result.exit_code, "is not signed" in result.stderr, key.read_text()) == (0, True, "garbled")
    assert "Site north is not signed." in page.read_text()


def test_the_daemon_makes_the_key_at_its_first_start_and_a_restored_store_keeps_it(make_site, broker, start_daemon):
    site = make_site(mqtt={"port": broker.port})
    daemon, state = start_daemon(site), site.config.site.state_dir
    wait_for(lambda: "made the key that signs statements" in daemon.log)
    daemon.stop()
    first = run("settlements", "--config", site.path, "--public-key").stdout
    (state / "feedercast.db").write_bytes(b"garbled" * 1000)
    assert run("repair", "--config", site.path).exit_code == 0
    assert run("settlements", "--config", site.path, "--public-key").stdout == first != ""
