"""What feeds what at one site, as the rows of a table."""

from feedercast_exporter.centre.monitor.condition import Condition

_MOST_ROWS = 1000  # a meter has a row under each meter that it is under


def tree_rows(feeders: list[Condition]) -> list[tuple[int, Condition]]:
    """Each of a site's feeders with its depth, followed by those under it. Empty if none is under another.

    What is under a meter is listed only once, so even a loop in a message comes to an end.
    """
    by_name = {each.feeder.meter: each for each in feeders}
    under = {
        name: [lower for lower in each.feeder.health.under if lower in by_name] if each.feeder.health else []
        for name, each in by_name.items()
    }
    lower_ones = {lower for names in under.values() for lower in names}
    waiting = [(0, name) for name in sorted(by_name.keys() - lower_ones, reverse=True)] if lower_ones else []
    rows: list[tuple[int, Condition]] = []
    while waiting and len(rows) < _MOST_ROWS:
        depth, name = waiting.pop()
        rows.append((depth, by_name[name]))
        waiting += [(depth + 1, lower) for lower in reversed(under.pop(name, []))]
    return rows
