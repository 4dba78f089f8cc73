"""Finding feeders by the names of their sites and meters."""

from feedercast_exporter.centre.monitor.condition import Condition


def matching(feeders: list[Condition], query: str) -> list[Condition]:
    """Those that have every word of `query` in their site's name or their meter's, in any case.

    A word that is the whole of some name means that name alone, so `sub-1` does not find `sub-12`.
    """
    names = [(each.feeder.site.id.casefold(), each.feeder.meter.casefold()) for each in feeders]
    words = set(query.casefold().replace("/", " ").split())
    whole = words.intersection(name for pair in names for name in pair)
    return [
        each
        for each, (site, meter) in zip(feeders, names, strict=True)
        if all(word in (site, meter) if word in whole else word in site or word in meter for word in words)
    ]
