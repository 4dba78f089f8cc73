"""Statements, made and verified by the commands, from a store that the settlement code has filled."""

import csv
import json
import re
import shutil
import subprocess
from decimal import Decimal
from html.parser import HTMLParser

import numpy as np
import pytest
from click.testing import CliRunner

from feedercast.cli import cli
from feedercast.messages import Message
from feedercast.response.settlement.site import SiteSettlements
from feedercast.response.statement.page import DATA_END, DATA_START, statement_page
from feedercast.series.slots import Series
from feedercast.store import Store
from tests import rig
from tests.rig import HOUR, at

HOSTILE = '=1+1;@A1</script><img src=x onerror="document.title=1">\x1b[2J\u202e'
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)))


def event(name, day, start, end, **more):
    return {"id": name, "start": f"2026-{day}T{start}", "end": f"2026-{day}T{end}"} | more


EVENTS = [
    event("full", "03-10", "17:00", "19:00", order_kw=40, price_per_kwh=0.25),
    event("short", "03-17", "17:00", "19:00", order_kw=40, price_per_kwh=0.25),
    event(HOSTILE, "03-19", "02:00", "03:00", order_kw=-30, price_per_kwh=0.11),
    event("unmetered", "03-24", "17:00", "18:00", order_kw=40, price_per_kwh=0.25),
    event("april", "04-01", "17:00", "18:00", order_kw=40, price_per_kwh=0.25),
    event("w1", "03-10", "16:00", "19:30", kind="availability", order_kw=40, price_per_kwh=0.02),
    event("w2", "03-10", "19:00", "20:00", kind="availability", order_kw=40, price_per_kwh=0.02),
    event("w3", "03-28", "23:00", "23:00", kind="availability", order_kw=10, price_per_kwh=0.01)
    | {"end": "2026-04-01T02:00"},
]


def settled_site(folder, name="north", events=EVENTS, accepted=("unmetered",)):
    """The load follows the hour of the day. Of the orders of 40 kW, one is met, and one only by 90% and 80%."""
    meter = {"baselines": ["bl01", "zero"], "payment": "gb-dno", "stuck_hours": 0}
    site = rig.Site(folder, [meter], extra='[response]\ncurrency = "GBP"', id=name, timezone="Europe/London")
    series = Series.of(at("2026-02-01T00:00Z"), HOUR, 100.0 + np.arange(62 * 24) % 24)

    def change(time, *kw):
        first = (at(f"2026-{time}Z") - series.start) // HOUR
        series.kw[first : first + len(kw)] += kw

    change("03-10T17:00", -40, -45)
    change("03-17T17:00", -36, -30)
    change("03-19T02:00", 30)
    change("03-24T17:00", np.nan)
    series.quality[np.isnan(series.kw)] = 0
    with Store.write(site.config) as store:
        desk = SiteSettlements(site.config, store.ledger, lambda _, *span: series.between(*span), lambda *_: None)
        desk.receive(Message(f"feedercast/{name}/events", json.dumps(events).encode()), series.start)
        desk.advance("t1", series.end, series.end)
        change("03-17T18:00", -2)
        desk.slots_changed("t1", at("2026-03-17T18:00Z"), at("2026-03-17T19:00Z"), "late readings")
        desk.advance("t1", series.end, series.end + HOUR)
        for event_id in accepted:
            desk.accept(event_id, "t1", {"time": "2026-04-04T01:00:00Z", "reason": "our meter"}, series.end + HOUR)
        store.commit()
    return site


@pytest.fixture(scope="module")
def north(tmp_path_factory):
    return settled_site(tmp_path_factory.mktemp("north"))


@pytest.fixture
def march(north, tmp_path):
    result = run("settlements", "--config", north.path, "--month", "2026-03", "--report", tmp_path / "march.html")
    assert result.exit_code == 0, result.output
    return tmp_path / "march.html"


def rows(page):
    with page.with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def data(page):
    return json.loads(page.read_text().partition(DATA_START)[2].partition(DATA_END)[0])


def text(html):
    return " ".join(re.sub("<[^>]*>", " ", html.partition("<body>")[2].partition(DATA_START)[0]).split())


# 80 kWh at 0.25. Then 40 kWh at 80% and at 50%. Then 30 kWh at 0.11.
EVENT_PAYMENTS = ["20.00", "13.00", "3.30", ""]
# 40 kW for 4 hours at 0.02, and 10 kW for the 72 hours to the month's end at 0.01. The performances are 1, 0.85 and 1,
# and their mean of exactly 95% is within the grace.
AVAILABILITY = "10.40"


def test_the_page_opens_with_the_total_that_the_csv_adds_up_to(march):
    assert [row["payment"] for row in rows(march)] == [*EVENT_PAYMENTS, AVAILABILITY]
    assert sum(Decimal(row["payment"] or 0) for row in rows(march)) == Decimal("46.70")
    page = march.read_text()
    assert text(page).startswith("Statement for north, March 2026 Total: 46.70 GBP Accepted Amount Meter Issued Why")
    assert "unmetered - t1 2026-04-04 02:00 our meter" in text(page)
    assert "could not be settled" not in text(page)
    assert text(page).count("so nothing is paid for it. It counts neither for nor against the month") == 2
    assert "final 68 13.00 GBP late readings; the load changed in 1 slot, from 2026-03-17 18:00" in text(page)
    assert page.count("<figure") == 4


def test_poor_delivery_costs_the_month_its_share_of_the_availability(north, tmp_path):
    run("settlements", "--config", north.path, "--since", "2026-03-15", "--report", tmp_path / "late.html")
    assert [(row["event"], row["factor"], row["payment"]) for row in rows(tmp_path / "late.html")[-2:]] == [
        ("2026-03", "0.925000", ""),
        ("2026-04", "0.000000", "0.00"),
    ]
    assert "in 2026-03 is paid only in a statement of the whole month" in (tmp_path / "late.html").read_text()


def test_a_users_text_stays_text(march):
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.append(tag)
    parser.feed(page := march.read_text())
    assert (tags.count("script"), "img" in tags, "\x1b" in page, "\u202e" in page) == (1, False, False, False)
    assert rows(march)[2]["event"].startswith("'=1+1;'@A1")
    assert data(march)["sites"][0]["settlements"][4]["result"]["event"] == HOSTILE


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_a_browser_shows_the_statement_and_runs_nothing(march, tmp_path):
    options = ("--headless", "--no-sandbox", "--disable-background-networking", f"--user-data-dir={tmp_path}/profile")
    shown = subprocess.run([CHROMIUM, *options, "--dump-dom", march], capture_output=True, text=True, check=True).stdout
    assert ("<title>Statement for north" in shown, "<img" in shown, shown.count("<section")) == (True, False, 5)
    march.write_text(shown)
    assert run("verify", march).exit_code == 0


def test_a_true_statement_passes_with_nothing_else_at_hand_even_after_mail_changed_its_line_ends(march):
    march.write_bytes(b"\xef\xbb\xbf" + march.read_bytes().replace(b"\n", b"\r\n"))
    said = rig.feedercast("verify", march).stdout
    assert (
        "agrees with the data that it carries. Total: 46.70 GBP\nSettlements recomputed: 7\nCSV file: checked" in said
    )


def test_another_style_and_other_markup_change_no_figure(march):
    page = march.read_text().replace("<style>", "<style>td { color: red }").replace("<table>", "<table id=t><tbody>\n")
    page = page.replace("</td>", "").replace("<strong>", "<b> ").replace("</strong>", "</b>")
    march.write_text("<!-- saved -->" + page.replace(DATA_START, "<script id=statement type='application/json'>"))
    assert run("verify", march).exit_code == 0


def test_a_csv_file_that_a_spreadsheet_has_sorted_and_saved_passes(march):
    def as_saved(cell):
        is_number = re.fullmatch(r"-?\d+\.\d+", cell)
        return f"{float(cell):g}".replace(".", ",") if is_number else cell.replace("2026-03", "Mar-26").lstrip("'")

    header, *table = [list(rows(march)[0]), *(list(row.values()) for row in rows(march))]
    table = [[cell if cell.endswith("Z") else as_saved(cell) for cell in row] for row in reversed(table)]
    with march.with_suffix(".csv").open("w", encoding="cp1252", errors="replace", newline="") as file:
        csv.writer(file, delimiter=";", quoting=csv.QUOTE_ALL).writerows([header, *table, [""] * len(header)])
    assert run("verify", march).exit_code == 0


@pytest.mark.parametrize(
    ("unsettled", "held"),
    [
        (event("gap", "03-24", "16:00", "18:00", order_kw=40, price_per_kwh=0.25), "1.40"),
        (
            event("long", "03-31", "16:00", "16:00", order_kw=40, price_per_kwh=0.25) | {"end": "2026-04-06T00:00"},
            "2.80",
        ),
    ],
    ids=["lacks a slot", "is not over"],
)
def test_the_months_fee_is_held_while_an_event_is_unsettled(tmp_path, unsettled, held):
    site, page = settled_site(tmp_path, events=[EVENTS[0], EVENTS[5], unsettled], accepted=()), tmp_path / "march.html"
    said = run("settlements", "--config", site.path, "--month", "2026-03", "--report", page).stdout
    assert said.startswith(
        f"Total: 20.00 GBP\nTotal held: {held} GBP\nAvailability on t1 in 2026-03 is held ({held} GBP)"
    )
    assert (rows(page)[-1]["payment"], rows(page)[-1]["held"], run("verify", page).exit_code) == ("", held, 0)
    page.write_text(re.sub("<p>Total held: .*?</p>", "", page.read_text()))
    assert "Total held is shown as 'nothing'" in run("verify", page).stderr


def test_a_meter_that_lacks_the_rule_asked_for_is_stated_by_its_own(tmp_path):
    site, page = settled_site(tmp_path, events=[*EVENTS[:2], EVENTS[5]], accepted=()), tmp_path / "march.html"
    run("settlements", "--config", site.path, "--month", "2026-03", "--rule", "dfs", "--report", page)
    assert [row["payment"] for row in rows(page)] == ["20.00", "13.00", "2.59"]  # 92.5% of a fee of 2.80


def reading(time, kw):
    def change(settlement):
        evidence = settlement["evidence"]
        evidence["load_kw"][(at(f"2026-{time}Z") - at(evidence["start"])) // HOUR] += kw

    return change


def price(*places):
    def change(settlement):
        found = {"terms": settlement["result"]["workings"]["payment"], "event": settlement["evidence"]["event"]}
        for place in places:
            found[place]["price_per_kwh"] = 0.35

    return change


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (reading("03-17T17:00", -4), "points at 2026-03-17T17:00:00Z: actual is stated as 81.0, and its data gives 77"),
        (reading("03-16T17:00", 9), "days_used at 2026-03-16: score is stated as 2676.0, and its data gives 2685.0"),
        (reading("03-17T14:00", 9), "adjustment raw is stated as 0.0, and its data gives 3.0"),
        (price("terms"), "payment price_per_kwh is stated as 0.35, and its data gives 0.25"),
        (price("terms", "event"), "payment is stated as 13.0, and its data gives 18.2"),
        (lambda each: each["result"]["workings"]["days_used"].pop(1), "days_used lacks 2026-03-13"),
        (lambda each: each["result"].update(payment=13.01), "payment is stated as 13.01, and its data gives 13.0"),
        (lambda each: each["result"]["workings"]["payment"]["scheme"].update(grace=0.3), "gb-dno's grace is stated"),
        (lambda each: each.update(evidence=None), "it is paid, and carries no readings"),
    ],
)
def test_verify_names_the_first_figure_that_differs_even_on_a_page_that_was_redrawn(march, change, said):
    statement = data(march)
    change(next(each for each in statement["sites"][0]["settlements"] if each["result"]["event"] == "short"))
    march.write_text(statement_page(statement))
    result = run("verify", march)
    assert (result.exit_code, f"site north, meter t1, event 'short': {said}" in result.stderr) == (1, True), (
        result.stderr
    )


@pytest.mark.parametrize(
    ("suffix", "old", "new", "said"),
    [
        (".html", "<strong>46.70", "<strong>64.70", "Total is shown as '64.70 GBP', and its data gives '46.70 GBP'"),
        (".html", "kWh at 0.25", "kWh at 0.35", "under 'Event full on t1', it says 'pays 80 kWh at 0.35'"),
        (
            ".html",
            ">13.00 GBP</td></tr>",
            ">31.00 GBP</td></tr>",
            "event 'short' on t1: Payment is shown as '31.00 GBP', and its data",
        ),
        (
            ".html",
            ">13.00 GBP</td></tr>",
            ">13.00 EUR</td></tr>",
            "event 'short' on t1: Payment is shown as '13.00 EUR'",
        ),
        (".html", ">81<", ">18<", "event 'short' on t1, slot 2026-03-17 17:00: Load, kW is shown as '18'"),
        (".html", "<strong>13.00", "<strong>20.00", "under 'Event short on t1', it says 'per kWh: 20.00'"),
        (".html", "<strong>13.00 GBP", "<strong>13.00 EUR", "it says '13.00 EUR', which its data does not give"),
        (".html", "loses 28 kWh", "loses 80 kWh", "under 'Event short on t1', it says 'loses 80 kWh'"),
        (".html", ">80%<", ">90%<", "event 'short' on t1, slot 2026-03-17 17:00: Share"),
        (".html", "100% of a fee", "90% of a fee", "under 'Availability on t1 in 2026-03', it says '90% of a fee'"),
        (".html", "<h2>Events", "<h2>Pay 64.70 GBP", "it says '64.70 GBP', which its data does not give"),
        (".html", "less 3 times", "less 2 times", "it says 'less 2 times'"),
        (".html", "keep = 10", "keep = 5", "it says ' keep = 5"),
        (
            ".html",
            ">10.40 GBP</td></tr>",
            ">14.40 GBP</td></tr>",
            "availability on t1 in 2026-03: Payment",
        ),
        (".html", "<footer>", "<p>Please add 77.10 GBP.<footer>", "it says '77.10 GBP', which its data does not"),
        (".html", ">full</a>", ">other</a>", "its data gives no such row"),
        (".html", '"load_kw":[1', '"load_kw":[2', "does not match the page's fingerprint"),
        (".html", '"format":2', '"format":3', "use the feedercast that made it"),
        (".html", '"load_kw":[', '"load_kw":[[],', "its data is damaged"),
        (".html", '"timezone":"Europe/London","step', '"timezone":"Mars","step', "unknown time zone"),
        (".html", DATA_START, "", "this is no statement"),
        (".csv", "13.00", "31.00", "event 'short' on t1: payment is shown as '31.00', and its data gives '13.00'"),
        (".csv", "north,t1,response,full", "north,t2,response,full", "its data gives no such row"),
    ],
)
def test_verify_catches_an_edit_to_either_file(march, suffix, old, new, said):
    path = march.with_suffix(suffix)
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode(), 1))
    result = run("verify", path)
    assert (result.exit_code, said in result.stderr) == (1, True), result.stderr


def test_verify_catches_an_event_that_is_paid_twice(march):
    statement = data(march)
    settlements = statement["sites"][0]["settlements"]
    settlements.append(next(each for each in settlements if each["result"]["event"] == "full"))
    march.write_text(statement_page(statement))
    assert "event full is stated twice" in run("verify", march).stderr


def test_verify_catches_availability_that_is_paid_twice(march):
    statement = data(march)
    window = next(each for each in statement["sites"][0]["settlements"] if each["result"]["event"] == "w2")
    for spans in (window["result"]["workings"]["available"], window["evidence"]["paid"]):
        spans[0][0] = "2026-03-10T19:00:00Z"
    window["result"]["ordered_kwh"] = 40.0
    march.write_text(statement_page(statement))
    assert "window 'w2': the time from 2026-03-10T19:00:00Z is outside it, or" in run("verify", march).stderr


def test_a_rule_that_only_has_a_presets_name_is_pointed_out(march):
    assert "own rule" not in run("verify", march).stdout
    statement = data(march)
    full = next(each for each in statement["sites"][0]["settlements"] if each["result"]["event"] == "full")
    full["result"]["workings"]["parameters"]["upward_only"] = True
    del statement["sites"][0]["signature"]
    march.write_text(statement_page(statement))
    assert "Event full on t1 is settled by the site's own rule called bl01" in run("verify", march).stdout


def test_a_window_that_is_still_open_is_named_in_each_month_that_it_reaches(tmp_path):
    site = settled_site(tmp_path, events=[EVENTS[-1] | {"end": "2026-04-20T00:00"}])
    for month in ("2026-03", "2026-04"):
        said = run("settlements", "--config", site.path, "--month", month, "--report", tmp_path / "page.html").stdout
        assert "Event w3 on t1 is not settled yet, and is left out." in said


def test_a_statement_replaces_no_other_csv_file(north, tmp_path):
    (history := tmp_path / "load.csv").write_text("time,load\n")
    result = run("settlements", "--config", north.path, "--report", tmp_path / "load.html")
    assert (result.exit_code, "would replace" in result.stderr, history.read_text()) == (2, True, "time,load\n")


def test_a_portfolio_is_made_from_stores_or_from_statements(north, march, tmp_path):
    south, whole = settled_site(tmp_path / "south", "south"), tmp_path / "all.html"
    run("settlements", "--config", north.path, "--config", south.path, "--month", "2026-03", "--report", whole)
    from_stores = whole.read_text()
    assert text(from_stores).startswith("Statement for 2 sites, March 2026 Total: 93.40 GBP")
    run("settlements", "--config", south.path, "--month", "2026-03", "--report", tmp_path / "south.html")
    result = run("settlements", "--include", tmp_path / "south.html", "--include", march, "--report", whole)
    assert (result.exit_code, whole.read_text() == from_stores, run("verify", whole).exit_code) == (0, True, 0)
    twice = run("settlements", "--include", whole, "--include", march, "--report", tmp_path / "twice.html")
    assert "site 'north' is given twice" in twice.stderr
    run("settlements", "--config", south.path, "--month", "2026-04", "--report", april := tmp_path / "april.html")
    for other in (("--include", april), ("--config", south.path, "--month", "2026-04")):
        mixed = run("settlements", "--include", march, *other, "--report", tmp_path / "mixed.html")
        assert "site north (March 2026) and site south (April 2026) are of different times" in mixed.stderr
    assert not (tmp_path / "mixed.html").exists()


def test_a_span_that_is_backwards_is_refused(north, tmp_path):
    span = ("--since", "2026-04-01", "--until", "2026-03-01")
    result = run("settlements", "--config", north.path, *span, "--report", tmp_path / "page.html")
    assert (result.exit_code, "swap them" in result.stderr, [*tmp_path.iterdir()]) == (2, True, [])


def test_another_rule_can_be_stated_and_the_page_says_so(north, tmp_path):
    page = tmp_path / "zero.html"
    said = run("settlements", "--config", north.path, "--month", "2026-03", "--rule", "zero", "--report", page).stdout
    assert ("that have the rule zero are stated under it" in said, run("verify", page).exit_code) == (True, 0)
    assert [row["payment"] for row in rows(page)[:3]] == ["0.00", "0.00", "3.30"]


def test_an_empty_month_and_settlements_from_the_first_release_verify(north, tmp_path):
    page = tmp_path / "page.html"
    assert (
        "Total: no payment" in run("settlements", "--config", north.path, "--month", "2025-01", "--report", page).stdout
    )
    assert run("verify", page).exit_code == 0
    old = settled_site(tmp_path / "old", accepted=())
    with Store.write(old.config) as store:
        removed = "'$.evidence', '$.workings.payment', '$.payment', '$.ordered_kwh', '$.cause'"
        store.connection.execute("DELETE FROM settlements WHERE rule = 'availability'")
        store.connection.execute(f"UPDATE settlements SET body = json_remove(body, {removed})")
        store.commit()
    run("settlements", "--config", old.path, "--report", page)
    assert "of which only the sum was checked: 4" in run("verify", page).stdout


def test_the_list_of_settlements_has_payments_and_causes(north):
    said = " ".join(run("settlements", "--config", north.path, "--rule", "bl01", "--revisions").stdout.split())
    assert "short t1 bl01 final 2 68.000 13.00 GBP cause: late readings" in said
    assert "t1 bl01 4 1 123.000 36.30 GBP" in " ".join(run("settlements", "--config", north.path).stdout.split())


def test_events_lists_what_the_site_holds(north):
    said = run("events", "--config", north.path, "--since", "2026-03-18", "--until", "2026-04-01").stdout
    lines = [" ".join(line.split()) for line in said.splitlines()]
    assert (len(lines), "\x1b" in said) == (4, False)
    assert re.fullmatch(r"2026-03-24 17:00 1 unmetered response all (over|to come|under way) 40 0.25", lines[2])
    listed = json.loads(run("events", "--config", north.path, "--json", "--meter", "t1").stdout)
    assert {each["id"]: each["order_kw"] for each in listed} == {each["id"]: each["order_kw"] for each in EVENTS}
    assert run("events", "--config", north.path, "--meter", "t9").exit_code == 1
