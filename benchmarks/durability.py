"""Kill the daemon at random instants, restart its broker, and leave it off for a week. Then compare every slot, every
`load` message and every count of readings with an undisturbed run's.

Usage: python -m benchmarks.durability [--kills 100] [--seed 0]
"""

import math
import random
import sys
import tempfile
import time
from pathlib import Path

import click

from tests.rig import DAY, Broker, Daemon, Site, at, reading, wait_for

START, EVERY = at("2026-03-16T00:00"), 120
METERS = [
    {"id": "power", "topic": "meters/power"},
    {"id": "energy", "topic": "meters/energy", "kind": "energy", "unit": "kWh", "interval_minutes": EVERY / 60},
    {"id": "counter", "topic": "meters/counter", "kind": "counter", "unit": "kWh"},
    {"id": "total", "sum": ["power", "energy", "-counter"]},
]


def three_weeks(chance: random.Random) -> list[tuple[int, str, str]]:
    lines, count = [], 5000.0
    for t in range(START, START + 21 * DAY + 1, EVERY):
        kw = 300 + 100 * math.sin(t * 2 * math.pi / DAY) + chance.gauss(0, 20)
        count += kw * EVERY / 3600
        lines += [reading(t, kw, "meters/power"), reading(t, kw * EVERY / 3600, "meters/energy")]
        lines.append(reading(t, count, "meters/counter"))
    return lines


def run(lines: list[tuple[int, str, str]], kills: int, chance: random.Random) -> dict[str, object]:
    """What a site has stored, said and counted after these readings."""
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(Path(folder)).start()
        site, client = Site(Path(folder), METERS, {"port": broker.port}, clock="data"), broker.client()
        daemon = Daemon(site)
        try:
            wait_for(lambda: client.heard.status)
            disturbed = 2 * len(lines) // 3 if kills else 0
            for turn in range(kills):
                heard = len(client.heard)
                client.play(lines[turn * disturbed // kills : (turn + 1) * disturbed // kills])
                if turn % 10:  # one kill in ten may fall in start-up, and the rest fall in work
                    wait_for(lambda heard=heard: any(body and body.get("meter") for _, body in client.heard[heard:]))
                if turn % 20 == 7:
                    broker.stop()
                    broker.start()
                time.sleep(chance.uniform(0, 0.1 if turn % 10 else 1))
                daemon.kill()
                if turn < kills - 1:
                    daemon = Daemon(site)
            client.play(lines[disturbed:])  # with the daemon off, this is the week's outage
            if kills:
                daemon = Daemon(site)
            wait_for(lambda: START + 21 * DAY in client.heard.origins("total")[-1:], 1800)
            daemon.stop()
            found: dict[str, object] = {}
            for name, status in site.status()["meters"].items():
                found[f"{name}: stored slots"] = site.dump(name)
                found[f"{name}: load messages"] = client.heard.loads(name)
                found[f"{name}: readings accepted"] = status["readings"]["accepted"]
            return found
        except AssertionError:
            print(daemon.log[-2000:], (broker.folder / "mosquitto.log").read_text()[-2000:], file=sys.stderr)
            raise
        finally:
            daemon.kill()
            broker.close()


@click.command(help=__doc__)
@click.option("--kills", default=100)
@click.option("--seed", default=0)
def main(kills: int, seed: int) -> None:
    chance = random.Random(seed)
    lines = three_weeks(chance)
    calm, rough = run(lines, 0, chance), run(lines, kills, chance)
    print(f"{len(lines)} readings, {kills} kills")
    for name in calm:
        print(f"{name}: {'equal' if calm[name] == rough[name] else 'DIFFERENT'}")
    sys.exit(calm != rough)


if __name__ == "__main__":
    main()
