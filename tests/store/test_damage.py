"""A store whose file is damaged: the damage is found, spreads nowhere, and costs only what cannot be read."""

import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from feedercast.store import Store, database
from feedercast.store.repair import repair
from feedercast.store.schema import TABLES
from feedercast.store.slots import SITE
from tests.engine.runs import (
    EVENT,
    HOURLY,
    START,
    import_history,
    load,
    readings,
    run,
    running,
    settled_site,
    settlements,
    slots,
)
from tests.formats.make import HERE, lay_out
from tests.rig import DAY, HOUR, feedercast

PAGE = 4096


def path_of(site):
    return database.path_of(site.config.site)


def rows_of(path, tables=TABLES):
    with closing(sqlite3.connect(path)) as connection:
        return {table: set(connection.execute(f"SELECT * FROM {table}")) for table in tables}


def value_of(site, query, *parameters):
    with Store.read(site.config) as store:
        return store.connection.execute(query, parameters).fetchone()[0]


def flip_a_bit(path, stored, offset):
    """In the file itself, wherever these bytes lie."""
    content = path.read_bytes()
    assert stored in content
    path.write_bytes(content.replace(stored, stored[:offset] + bytes([stored[offset] ^ 1]) + stored[offset + 1 :]))


def overwrite(path, offset, content):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


def leaf_pages(path, table):
    with closing(sqlite3.connect(path)) as connection:
        query = "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = 'leaf' ORDER BY path"
        return [(number - 1) * PAGE for (number,) in connection.execute(query, (table,))]


def start(site):
    """What the daemon does first. Returns what was repaired, if anything was."""
    config = site.config
    try:
        with Store.write(config) as store:
            database.verify(store.connection)
    except database.DamagedStoreError:
        return repair(config)
    return None


def stored_slot(site, time):
    """Its row from the day's number on, as the file has it, and where in that the slot's load is."""
    kw = value_of(site, "SELECT kw FROM slots WHERE day = ?", time // DAY)
    return (time // DAY).to_bytes(2) + kw, 2 + time % DAY // HOUR * 8 + 6


def flip_a_slot(site, time):
    flip_a_bit(path_of(site), *stored_slot(site, time))


@pytest.fixture
def settled(make_site):
    """A site with a final settlement of 160 kWh, and a backup from before its event."""
    site, now = settled_site(make_site)
    earlier = make_site([HOURLY], timezone="UTC", outlook_days=0, state_dir="earlier")
    import_history(earlier, START, map(load, range(START, START + 16 * DAY, HOUR)))
    database.back_up(earlier.config.site)
    backup = database.backup_path_of(earlier.config.site)
    site = make_site([HOURLY], timezone="UTC", outlook_days=0)
    shutil.copy(backup, database.backup_path_of(site.config.site))
    return site, now


@pytest.mark.parametrize("time", [EVENT, EVENT - 3 * DAY], ids=["from its readings", "from the backup"])
def test_a_flipped_slot_is_found_reaches_nothing_and_comes_back(settled, time):
    site, now = settled
    before, backup = slots(site), database.backup_path_of(site.config.site).read_bytes()
    flip_a_slot(site, time)
    with pytest.raises(database.DamagedStoreError, match="slots does not match its checksum"):
        slots(site)
    with pytest.raises(database.DamagedStoreError):
        database.back_up(site.config.site)
    with pytest.raises(database.DamagedStoreError):
        run(site, [], until=now)
    assert database.backup_path_of(site.config.site).read_bytes() == backup

    assert "all is kept but part of its slots, for which the backup is restored" in start(site)
    run(site, [], until=now)
    assert slots(site) == before
    assert settlements(site) == [("t1", 1, "final", 160)]


def test_a_flipped_input_comes_back_from_the_backup(settled):
    site, _ = settled
    temperature = np.arange(24) + 0.25
    with Store.write(site.config) as store:
        store.slots.put_inputs(SITE, START, {"temperature": temperature})
        store.commit()
    database.back_up(site.config.site)
    flip_a_bit(path_of(site), temperature.tobytes(), 70)
    with pytest.raises(database.DamagedStoreError, match="inputs"), Store.read(site.config) as store:
        store.slots.inputs(SITE, START, START + DAY)
    start(site)
    with Store.read(site.config) as store:
        assert store.slots.inputs(SITE, START, START + DAY)["temperature"].tolist() == temperature.tolist()


@pytest.mark.parametrize("is_backed_up", [True, False])
def test_a_flipped_digit_of_a_settlement_is_found_and_mended(settled, is_backed_up):
    site, now = settled
    if is_backed_up:
        database.back_up(site.config.site)
    flip_a_bit(path_of(site), b'"delivered_kwh":160', 17)
    assert "part of its settlements" in start(site)
    run(site, [], until=now)
    assert settlements(site) == [("t1", 1, "final", 160)]


def test_a_flipped_reading_does_not_rework_its_slot(settled):
    site, now = settled
    before = slots(site)
    flip_a_bit(path_of(site), value_of(site, "SELECT packed FROM readings WHERE slot = ?", now - 5 * HOUR), 14)
    late = [(now, *line[1:]) for line in readings(now - 6 * HOUR + 60, now - 6 * HOUR + 60)]
    with pytest.raises(database.DamagedStoreError, match="readings"):
        run(site, late)
    start(site)
    run(site, late)
    assert slots(site) == before


def test_damage_to_the_forecasts_costs_nothing_else_and_is_a_problem_until_the_file_is_moved(settled):
    site, now = settled
    run(site, readings(now + HOUR, now + 3 * HOUR))
    others = set(TABLES) - {"forecasts", "state", "changes"}
    before = rows_of(path_of(site), others)
    overwrite(path_of(site), leaf_pages(path_of(site), "forecasts")[0], b"\xa5" * 64)
    assert start(site).endswith("all is kept but part of its forecasts")
    assert rows_of(path_of(site), others) == before
    assert value_of(site, "SELECT count(*) FROM forecasts")

    assert "set aside as feedercast.damaged-1.db" in site.status()["problems"][1]
    run(site, [], until=now + 4 * HOUR)
    with running(site, now + 30 * DAY) as gateway:
        gateway.tick(now + 30 * DAY)
        gateway.engine.flush()
        assert "the store was damaged" in str(gateway.engine.status()["problems"])
        news = gateway.engine.news
        path_of(site).with_suffix(".damaged-1.db").unlink()
        gateway.engine.flush()
        assert "damaged" not in str(gateway.engine.status()["problems"])
        assert gateway.engine.news != news


def test_rows_between_and_beyond_bad_pages_are_kept_with_no_backup(make_site):
    site = make_site([HOURLY], timezone="UTC")
    import_history(site, START, range(1, 24 * 300 + 1))
    before, pages = slots(site), leaf_pages(path_of(site), "slots")
    for page in (pages[0], pages[5], pages[6], pages[10]):
        overwrite(path_of(site), page, bytes(PAGE))
    assert "part of its slots, for which there was no sound backup" in start(site)
    after = slots(site)
    assert after.items() <= before.items()
    assert len(after) >= len(before) - 4 * (PAGE // (24 * 9) + 1) * 24 > len(before) / 2


def test_a_damaged_row_of_the_backup_is_not_restored(settled):
    site, _ = settled
    stored, before = stored_slot(site, START), slots(site)
    for path in (path_of(site), database.backup_path_of(site.config.site)):
        flip_a_bit(path, *stored)
    start(site)
    assert slots(site) == {time: slot for time, slot in before.items() if time >= START + DAY}


@pytest.mark.parametrize("seed", range(4))
def test_no_damage_makes_a_row_up_or_loses_one_that_the_backup_has(settled, seed):
    site, _ = settled
    database.back_up(site.config.site)
    path, chance = path_of(site), random.Random(seed)
    content = path.read_bytes()
    lasting = ("slots", "settlements", "events", "settings")
    before = rows_of(path, lasting)
    pages = [0, *(page for table in (*lasting, "state", "readings") for page in leaf_pages(path, table))]
    for _ in range(5):
        path.write_bytes(content)
        offset = chance.choice(pages) + chance.choice([0, 100, chance.randrange(100, PAGE), PAGE - 64])
        overwrite(path, offset, chance.choice([bytes(64), chance.randbytes(64), bytes([content[offset] ^ 4])]))
        start(site)
        assert rows_of(path, lasting) == before
        assert start(site) is None


@pytest.mark.parametrize("length", [16, 512, PAGE])
def test_a_store_that_has_lost_its_first_page_keeps_what_came_after_the_backup(settled, length):
    site, _ = settled
    before = slots(site)
    overwrite(path_of(site), 0, bytes(length))
    assert start(site).endswith("all that it held is kept")
    assert (slots(site), settlements(site)) == (before, [("t1", 1, "final", 160)])
    assert len(list(path_of(site).parent.iterdir())) == 3


def test_slots_that_are_lost_for_good_revise_no_settlement(settled):
    site, now = settled
    database.backup_path_of(site.config.site).unlink()
    for days in range(1, 10):
        flip_a_slot(site, EVENT - days * DAY)
    start(site)
    run(site, readings(now + HOUR, now + 2 * HOUR))
    assert EVENT - DAY not in slots(site)
    assert settlements(site) == [("t1", 1, "final", 160)]


def test_a_store_that_is_cut_short_gives_up_the_rest(settled):
    site, _ = settled
    database.backup_path_of(site.config.site).unlink()
    before = slots(site)
    path_of(site).write_bytes(path_of(site).read_bytes()[:-PAGE])
    assert start(site)
    assert slots(site) == before


def test_the_forecasts_are_left_behind_when_the_disk_has_no_room_for_them(settled, monkeypatch):
    site, _ = settled
    flip_a_slot(site, EVENT)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=path_of(site).stat().st_size))
    start(site)
    assert not value_of(site, "SELECT count(*) FROM forecasts")
    assert settlements(site) == [("t1", 1, "final", 160)]


@pytest.mark.parametrize("moves", range(3))
def test_a_kill_during_a_repair_loses_nothing(settled, monkeypatch, moves):
    site, _ = settled
    flip_a_slot(site, EVENT)
    done = []

    def fatally(move):
        def counted(source, target):
            if source.exists() and len(done) == moves:
                raise KeyboardInterrupt
            done.append(move(source, target))

        return counted

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", fatally(Path.rename))
        patch.setattr(Path, "replace", fatally(Path.replace))
        with pytest.raises(KeyboardInterrupt):
            start(site)
    start(site)
    assert settlements(site) == [("t1", 1, "final", 160)]


def test_the_command_repairs_a_store_of_an_earlier_format(tmp_path):
    config = lay_out(tmp_path, HERE / "bundle-1.fcast")
    path = Path(shutil.copy(HERE / "store-1.db", tmp_path / "state/feedercast.db"))
    before = rows_of(path, ["slots"])["slots"]
    overwrite(path, leaf_pages(path, "readings")[0], bytes(64))
    assert feedercast("repair", "--config", config).stdout.endswith("all is kept but part of its readings\n")
    assert {row[:-1] for row in rows_of(path, ["slots"])["slots"]} == before
    assert feedercast("repair", "--config", config).stdout == "the store is sound\n"
