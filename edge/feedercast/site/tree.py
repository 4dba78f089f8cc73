"""What feeds what: the meters above and under each one, by `parent`, `sum` and `controlled`."""

from collections.abc import Collection

from feedercast.config import Config


class Tree:
    """Answers by meter id. Each answer gives, for each meter in it, a sign.

    The sign is the kW by which the upper meter's load rises when the lower one's rises by 1 kW. It is -1 where a sum
    subtracts. A meter that a sum both adds and subtracts, such as `a` in `["t1", "-a"]` if `t1` feeds it, is not under
    that sum.
    """

    def __init__(self, config: Config) -> None:
        self._under: dict[str, dict[str, float]] = {}
        self._above: dict[str, dict[str, float]] = {name: {} for name in config.meters}
        self._controlled: dict[str, dict[str, float]] = {}
        self._meters = config.meters
        feeds = self._feeds = {name: list(meter.controlled) for name, meter in config.meters.items()}
        for meter in config.meter:
            if meter.parent:
                feeds[meter.parent].append(meter.id)
        for name, meter in config.meters.items():  # from the bottom up
            # A load may reach a meter by two ways, as a feeder and within a sum of feeders. It is still one load.
            fed = self._added(dict.fromkeys(feeds[name], 1.0))
            signs = {lower: max(-1.0, min(sign, 1.0)) for lower, sign in fed.items()} | self._added(meter.parts)
            under = self._under[name] = {lower: sign for lower, sign in signs.items() if sign}
            for lower, sign in under.items():
                self._above[lower][name] = sign
            steered = {each for other in (name, *under) for each in config.meters[other].controlled}
            self._controlled[name] = {lower: sign for lower, sign in under.items() if lower in steered}
        for name, steered_here in self._controlled.items():  # a battery within a controlled depot counts once
            within = {lower for each in steered_here for lower in self._under[each]}
            self._controlled[name] = {lower: sign for lower, sign in steered_here.items() if lower not in within}

    def under(self, meter: str) -> dict[str, float]:
        """Every meter whose load is part of this one's, however deep."""
        return self._under[meter]

    def directly_under(self, meter: str) -> list[str]:
        """The meters that it feeds with none between, or adds up. A sum that subtracts does not carry its parts."""
        parts = self._meters[meter].parts
        lower = dict.fromkeys([*(() if -1 in parts.values() else parts), *self._feeds[meter]])
        controlled = self._meters[meter].controlled  # which may stand further down
        return [name for name in lower if name not in controlled or self._above[name].keys().isdisjoint(lower)]

    def at_or_under(self, meter: str) -> dict[str, float]:
        """The same, with the meter itself."""
        return {meter: 1.0} | self._under[meter]

    def above(self, meter: str) -> dict[str, float]:
        """Every meter that carries this one's load, each before those above it."""
        return self._above[meter]

    def controlled(self, meter: str) -> dict[str, float]:
        """The meters whose load is steered: those in the `controlled` of this meter, or of one under it."""
        return self._controlled[meter]

    def lowest(self, meters: Collection[str]) -> list[str]:
        """Those of `meters` that the site has, and that have none of the others under them."""
        return [name for name in meters if name in self._under and self._under[name].keys().isdisjoint(meters)]

    def terms(self, meter: str) -> dict[str, float]:
        """The meters with readings of their own that add up to this one, through any sums within it; or itself."""
        total: dict[str, float] = {}
        for part, sign in self._meters[meter].parts.items():
            for term, its_sign in self.terms(part).items():
                total[term] = total.get(term, 0.0) + sign * its_sign
        return {term: sign for term, sign in total.items() if sign} if total else {meter: 1.0}

    def _added(self, signs: dict[str, float]) -> dict[str, float]:
        total: dict[str, float] = {}
        for name, sign in signs.items():
            for lower, its_sign in self.at_or_under(name).items():
                total[lower] = total.get(lower, 0.0) + sign * its_sign
        return total
