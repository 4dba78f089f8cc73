"""Each meter's reactive power and current, from what is stored for it or, for a sum, for its parts."""

from collections.abc import Callable

import numpy as np

from feedercast.config import Config
from feedercast.config.feed import APPARENT, CURRENT
from feedercast.config.meter import FedMeter, Meter
from feedercast.series import ELECTRICAL, Floats, Series
from feedercast.store.slots import Slots

PHASES = ("amps 1", "amps 2", "amps 3")  # as `Feed.channels` names them, and as they are stored


class Electrical:
    """Gives the columns `kvar` and `amps`. A meter that should have one always does, be it all NaN."""

    def __init__(self, config: Config, slots: Slots, load: Callable[[str, int, int], Series]) -> None:
        self._meters, self._slots, self._load = config.meters, slots, load
        self._step = config.site.calendar.step
        self._channels: dict[str, set[str]] = {}  # a sum has those of any of its parts
        for name, meter in config.meters.items():
            own = set(meter.channels) if isinstance(meter, FedMeter) else set()
            self._channels[name] = own.union(*(self._channels[part] for part in meter.parts))

    def inputs(self, meter_id: str, start: int, end: int) -> dict[str, Floats]:
        """The columns that are kept for a meter, with those two worked out. Imported values fill their gaps."""
        meter, channels, stored = (
            self._meters[meter_id],
            self._channels[meter_id],
            self._slots.inputs(meter_id, start, end),
        )
        columns = {name: values for name, values in stored.items() if name not in PHASES}
        if "kvar" in channels:
            columns["kvar"] = self._kvar(meter, start, end)
        if PHASES[0] in channels and meter.volts:
            columns["amps"] = np.fmax.reduce(self._phases_kva(meter, start, end)) / meter.kva_per_amp
        elif isinstance(meter, FedMeter) and meter.unit in (*CURRENT, *APPARENT):
            # Its load is itself the measurement, and carries on the column that its imported history has.
            name, kw_per_unit = ("amps", meter.kw_per_amp) if meter.unit in CURRENT else ("kva", meter.kw_per_kva)
            if name in columns:
                live = np.abs(self._load(meter_id, start, end).kw) / kw_per_unit
                columns[name] = np.where(np.isnan(columns[name]), live, columns[name])
        return columns

    def has_any(self, meter_id: str, start: int, end: int) -> bool:
        """Whether `inputs` would give reactive power, apparent power or current. It is quick."""
        return bool(self._channels[meter_id] or self._slots.inputs(meter_id, start, end).keys() & ELECTRICAL)

    def _kvar(self, meter: Meter, start: int, end: int) -> Floats:
        (kvar,) = self._stored(meter, ("kvar",), start, end)
        if meter.parts:
            added = sum(sign * self._kvar(self._meters[part], start, end) for part, sign in meter.parts.items())
            return np.where(np.isnan(added), kvar, added)
        return np.asarray(kvar)

    def _phases_kva(self, meter: Meter, start: int, end: int) -> Floats:
        """(phases, slots): each phase's current, as the kVA of that current on all phases, which holds at any voltage.

        The currents of a sum's parts are taken to be in phase, or opposed where one part exports.
        """
        amps = np.abs(self._stored(meter, (*PHASES, "amps"), start, end)) * (meter.kva_per_amp or np.nan)
        is_one_value = np.isnan(amps[1:3]).all(axis=0)  # such as the worst phase's, which stands for all three
        own = np.where(is_one_value, np.where(np.isnan(amps[0]), amps[3], amps[0]), amps[:3])
        if not meter.parts:
            return own
        added = np.zeros_like(own)
        for part, sign in meter.parts.items():
            direction = np.copysign(1, self._load(part, start, end).kw)
            added += sign * direction * self._phases_kva(self._meters[part], start, end)
        return np.where(np.isnan(added), own, np.abs(added))

    def _stored(self, meter: Meter, names: tuple[str, ...], start: int, end: int) -> Floats:
        stored, unknown = self._slots.inputs(meter.id, start, end), np.full((end - start) // self._step, np.nan)
        return np.array([stored.get(name, unknown) for name in names])
