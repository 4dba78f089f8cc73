"""Driving the engine from a recording."""

from collections.abc import Iterable, Iterator

from feedercast.config import Config
from feedercast.engine import Engine
from feedercast.engine.models import SiteModels
from feedercast.engine.payloads import encode
from feedercast.messages import Message, Outgoing, Publication
from feedercast.service.uplink import with_packed_copies
from feedercast.store import Store


def replay(
    config: Config, models: SiteModels, recording: Iterable[tuple[Message, float]], until: float | None = None
) -> Iterator[tuple[Message, float]]:
    """What the daemon would have published, and when. It starts from the site's store, and leaves that untouched."""
    with Store.scratch(config) as store:
        engine = Engine(config, store, models)
        announced: object = None
        by_clock, last = engine.clock.follows_system, 0.0

        def emit(out: list[Outgoing], *, final: bool = False) -> Iterator[tuple[Message, float]]:
            nonlocal announced
            now = engine.now or last
            if now and (engine.news != announced or final):
                announced = engine.news
                out.append(encode(Publication(None, "status", engine.status()), config, now))
            return ((Message(*message[:3]), now) for message in with_packed_copies(out, config))

        def run_clock(to: float) -> Iterator[tuple[Message, float]]:
            while engine.now and engine.due <= to:
                yield from emit(engine.tick(max(engine.due, engine.now)))

        if not by_clock:
            yield from emit(engine.tick(None))
        for message, arrival in recording:
            if arrival > last > 0:
                yield from emit(engine.tick(None))
                if by_clock:
                    yield from run_clock(arrival)
            last = max(last, arrival)
            yield from emit(engine.receive(message, arrival))
        if engine.now:
            yield from emit(engine.tick(None))
        if until:
            yield from run_clock(until)
            yield from emit(engine.tick(until))
        yield from emit([], final=True)
