"""Putting records in order, one for each instant."""

import numpy as np

from feedercast.history.notes import Notes
from feedercast.history.records.spool import Records
from feedercast.series.calendar import Instants, iso

MOST_CORRECTIONS = 0.2  # if a larger share of the times have two values, they are not of one meter


def one_per_instant(instants: Instants, records: Records, notes: Notes, advice: str) -> tuple[Instants, Records]:
    """Of the rows for one instant, the last that has a value of the best quality stands, as a correction.

    Rows of different names must not disagree: the refusal is then `advice`.
    """
    if (np.diff(instants) > 0).all():
        return instants, records
    has_value = ~np.isnan(records["values"])
    order = np.lexsort((records["quality"], has_value.any(axis=1), has_value[:, 0], instants))
    instants, records = instants[order], records[order]
    values, repeats = records["values"][:, 0], instants[1:] == instants[:-1]
    conflicts = repeats & ~np.isnan(values[:-1]) & ~np.isclose(values[:-1], values[1:], rtol=1e-9, atol=0)
    if count := np.count_nonzero(conflicts):
        first = iso(instants[1:][conflicts][0])
        if (conflicts & (np.diff(records["name"]) != 0)).any():
            raise notes.refusal(advice or "holds several meters: pick one with --meter or --meter-value")
        if count > max(2, MOST_CORRECTIONS * len(instants)):
            raise notes.refusal(
                f"has different values for the same times, from {first}: if it holds several meters, give "
                "--meter-column and --meter-value; if several tables, give --sheet and the number of one; "
                "if the hour has its own column, give --time-column DATE,HOUR"
            )
        notes.warn(f"rows that correct an earlier one: {count}, from {first}; the later row stands", "conflicts")
    last = np.append(~repeats, True)
    return instants[last], records[last]
