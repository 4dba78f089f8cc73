"""A span of a meter's slots, judged with the weeks before it. Its flags are the ones that are published."""

from feedercast.series import STUCK_HOURS, Calendar, Series, Source
from feedercast.validation.stage import CONTEXT, validated


def checked(
    source: Source, calendar: Calendar, start: int, end: int, now: int | None = None, stuck_hours: float = STUCK_HOURS
) -> Series:
    """The slots from `start` to `end`, with their flags as they stand at the boundary `now`.

    A slot near `start` is judged by as many earlier days as any other, so a habit does not turn into a fault with age.
    """
    return validated(source.between(start - CONTEXT, end), calendar, now, stuck_hours).between(start, end)
