"""Made-up archives, written by the archive's own code."""

import numpy as np
import pandas as pd
import pyarrow as pa

from feedercast.alarm import SlotLimits, risks
from feedercast.forecast import QUANTILE_NAMES
from feedercast_exporter.centre.archive import TABLES, files
from tests.rig import DAY, HOUR

SPREAD = dict(zip(QUANTILE_NAMES, (-2.33, -1.64, -1.28, -0.52, 0, 0.52, 1.28, 1.64, 2.33), strict=True))


def add(folder, name, part=0, **columns):
    """Add rows to a table. Times are seconds since 1970, and a column may be one value for every row."""
    table, rows = TABLES[name], pd.DataFrame({"issued": [0] * max(map(np.size, columns.values())), **columns})
    files.create(folder)
    for file, own in rows.groupby(rows[table.dated_by or "issued"].map(lambda seconds: table.file(part, seconds))):
        values = own.assign(**{key: own[key] * 10**6 for key in ("time", "origin", "issued") if key in own})
        arrays = [pa.array(values.get(each.name, [None] * len(own)), each.type) for each in table.schema]
        files.add_rows(folder, table, file, [pa.table(arrays, schema=table.schema)])


class Meter:
    """A meter of an archive, with a load for each slot from `start`."""

    def __init__(
        self, folder, kw, start, site="a", meter="t1", *, step=HOUR, part=0, flags="", event=False, **described
    ):
        self.folder, self.key, self.step = folder, {"site": site, "meter": meter, "part": part}, step
        self.times = start + step * np.arange(len(kw))
        row = {"site": site, "meter": meter, "timezone": "UTC", "step_minutes": step // 60, "part": part} | described
        files.create(folder)
        files.add_rows(
            folder,
            TABLES["meters"],
            TABLES["meters"].file(part),
            [pa.Table.from_pylist([row], TABLES["meters"].schema)],
        )
        add(folder, "loads", **self.key, time=self.times, kw=kw, quality="measured", flags=flags, event=event)

    def forecast(self, lead, p50, /, sigma=10.0, **columns):
        """Add a forecast of each slot that has a `p50`, from `lead` seconds before its end."""
        known, lead = ~np.isnan(p50), np.broadcast_to(lead, len(p50))
        quantiles = {name: p50 + sigma * width for name, width in SPREAD.items()}
        rows = {"time": self.times, "origin": self.times + self.step - lead, "lead_minutes": lead // 60}
        if "limit_kw" in columns:
            limits = SlotLimits(-columns["limit_kw"], columns["limit_kw"])
            columns["overload_risk"] = np.add(*risks(np.column_stack([*quantiles.values()]), limits))
        rows = {key: np.broadcast_to(values, len(p50))[known] for key, values in (rows | quantiles | columns).items()}
        add(self.folder, "outlooks" if lead.max() > 2 * DAY else "forecasts", **self.key, **rows)
        return self
