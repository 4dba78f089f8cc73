"""`feedercast weather`: weather forecasts for each site, fetched at the control centre."""

import re
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click

from feedercast.commands import FILE, broker_options
from feedercast.config import Mqtt
from feedercast.service.mqtt import temporary_client
from feedercast_exporter.centre.views import NAME_PATTERN
from feedercast_exporter.centre.weather.providers import OPEN_METEO_CUSTOMER_URL, PROVIDERS, Fetcher, Place
from feedercast_exporter.centre.weather.publisher import Publisher
from feedercast_exporter.centre.weather.schedule import Schedule
from feedercast_exporter.commands.as_service import run_as_service

_NUMBER = r"\s*([-+]?[0-9]{1,3}(?:\.[0-9]+)?)\s*"


@click.command()
@click.argument("provider", type=click.Choice(list(PROVIDERS)))
@click.option("--contact", metavar="EMAIL", help="How the provider can reach you. MET Norway requires it.")
@click.option("--api-key-file", type=FILE, help="Of an Open-Meteo subscription.")
@click.option("--non-commercial", is_flag=True, help="Use Open-Meteo's free service, which is for that alone.")
@click.option("--url", metavar="ADDRESS", help="Of your own server or proxy, in place of the provider's.")
@click.option("--site", "sites", multiple=True, metavar="ID=LAT,LON", help="Repeat it.  [default: all on the broker]")
@click.option("--topic", default="weather", show_default=True, help="A site's forecast goes to TOPIC/ID.")
@click.option("--every", default=60, show_default=True, type=click.IntRange(30, 1440), metavar="MINUTES")
@click.option("--once", is_flag=True, help="Fetch what is due and stop. Exits 1 if any site is left without.")
@broker_options
def command(
    mqtt: Mqtt,
    provider: str,
    contact: str | None,
    api_key_file: Path | None,
    non_commercial: bool,
    url: str | None,
    sites: tuple[str, ...],
    topic: str,
    every: int,
    once: bool,
) -> None:
    """Fetch the forecast for each site's position from PROVIDER, and publish it to the site, retained."""
    if provider == "met-norway" and (not contact or api_key_file):
        raise click.UsageError("MET Norway takes no key, but its terms require --contact, with an email or web address")
    if provider == "open-meteo" and not (api_key_file or non_commercial or url):
        raise click.UsageError(
            "Open-Meteo is free for non-commercial use alone: give --api-key-file or --non-commercial"
        )
    for option, text, pattern, form in (
        ("--contact", contact, r"[!-~]+\.[!-~]+", "an email or web address, in ASCII"),
        ("--url", url, r"https?://[\w.\[\]:-]+(/[!->@-~]*)?", "an http or https address, with no query"),
        ("--topic", topic, r"[^+#$\0]{0,200}[^+#/\0]", "a topic with no '+' or '#', and no '/' at its end"),
    ):
        if text is not None and not re.fullmatch(pattern, text):
            raise click.BadParameter(f"give {form}", param_hint=option)
    positions, service, key = dict(map(_position, sites)), PROVIDERS[provider], None
    if api_key_file:
        if not re.fullmatch(r"[\w-]{1,200}", key := api_key_file.read_text("utf-8-sig", "replace").strip(), re.ASCII):
            raise click.BadParameter("the file must hold the key, and nothing else", param_hint="--api-key-file")
        service = replace(service, url=OPEN_METEO_CUSTOMER_URL)
    schedule = Schedule(60 * every, service.calls_a_day if non_commercial and not key else None)
    filters = [f"{topic}/+", *([] if positions else [f"{mqtt.prefix}/+/status"])]
    run_as_service()
    with (
        temporary_client(mqtt, "weather", dict.fromkeys(filters, 0)) as client,
        closing(Fetcher(replace(service, url=url or service.url), contact, key)) as fetcher,
    ):
        publisher = Publisher(client, topic, fetcher, schedule, positions)
        if once:
            publisher.run_once()
        else:
            publisher.run()


def _position(text: str) -> tuple[str, Place]:
    parts = re.fullmatch(f"({NAME_PATTERN})={_NUMBER},{_NUMBER}", text)
    if not parts or abs(float(parts[2])) > 90 or abs(float(parts[3])) > 180:
        raise click.BadParameter(f"{text!r} is no site and position: write northgate=60.39,5.32", param_hint="--site")
    return parts[1], (float(parts[2]), float(parts[3]))
