"""When news is worth a `status` message. Each is several kilobytes, and crosses the metered uplink."""

from feedercast.messages.status import Status
from feedercast.series import HOUR
from feedercast.service.rate_limit import RateLimit

_BURST, _SECONDS_AN_EXTRA = 30, 6 * HOUR


class StatusPace:
    """One status for each slot, and a limited number between. News that is held back goes with the next slot's."""

    def __init__(self) -> None:
        self._closed_until: str | None = None
        self._problems: list[str] = []
        self._for_problems = RateLimit(_SECONDS_AN_EXTRA, _BURST)
        self._for_counts = RateLimit(_SECONDS_AN_EXTRA, _BURST)

    def allows(self, status: Status, *, is_forecasting: bool) -> bool:
        """Whether to publish a status that has news. If so, it counts as published."""
        if is_forecasting:
            return False
        closed = {meter["closed_until"] or "" for meter in status["meters"].values()}
        if min(closed) != self._closed_until:
            is_allowed = True
        elif status["problems"] != self._problems:
            is_allowed = self._for_problems.take()
        else:  # while some meters have closed the slot, the others are about to
            is_allowed = len(closed) == 1 and self._for_counts.take()
        if is_allowed:
            self._closed_until, self._problems = min(closed), status["problems"]
        return is_allowed
