"""The daemon's log: what has changed in the status, in few enough lines to spare an SD card."""

import logging

from feedercast.messages.status import Status, Tally
from feedercast.service.rate_limit import RateLimit
from feedercast.service.systemd import Notifier

log = logging.getLogger(__name__)


class StatusLog:
    """Writes changes of the status to the log, and a one-line summary to systemd."""

    def __init__(self, notifier: Notifier) -> None:
        self._notifier = notifier
        self._rate_limit = RateLimit(seconds=300, burst=200)
        self._logged: set[str] = set()
        self._summary = ""

    def note(self, status: Status) -> None:
        """Log whatever this status says that the one before did not."""
        problems, meters = status.get("problems", []), status.get("meters", {})
        facts = {problem: (logging.ERROR, problem) for problem in problems}
        tallies: dict[str, Tally | None] = {"weather": status.get("weather"), "events": status.get("events")}
        tallies |= {"inputs": status.get("inputs"), "outside": status.get("outside")}
        for name, meter in meters.items():
            level = logging.INFO if meter["state"] in ("ok", "waiting") else logging.WARNING
            fact = f"meter {name} is {meter['state']}"
            facts[fact] = level, f"{fact}: {meter['detail']}" if meter["detail"] else fact
            tallies[f"meter {name}"] = meter["readings"]
        for name, tally in tallies.items():
            if tally and tally["refused"]:  # told at the first, the tenth, the hundredth...
                fact = f"{name} refused {len(str(tally['refused']))} {sorted(tally['refused_by_reason'])}"
                facts[fact] = logging.WARNING, f"{name}: {tally['refused']} refused, last {tally['last_refusal']}"
        for fact, (level, line) in facts.items():
            if fact not in self._logged and self._rate_limit.take():
                log.log(level, "%s", line)
        self._logged = set(facts)

        healthy = sum(meter["state"] == "ok" for meter in meters.values())
        summary = problems[0] if problems else f"{healthy} of {len(meters)} meters ok"
        if summary != self._summary:
            self._summary = summary
            self._notifier.send(f"STATUS={summary}")
