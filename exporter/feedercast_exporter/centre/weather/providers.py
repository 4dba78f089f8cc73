"""The weather services: how each is asked for a place's forecast, and what its answers mean.

Their terms are at https://open-meteo.com/en/terms and https://api.met.no/doc/TermsOfService.
"""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC
from email.utils import parsedate_to_datetime

import httpx

from feedercast import __version__
from feedercast.errors import FeedercastError
from feedercast.ingest.weather import weather_decoder_for
from feedercast.series import DAY, iso

Place = tuple[float, float]  # latitude and longitude, in degrees

_TIMEOUT_SECONDS = 15
_MAX_BYTES = 2 << 20  # a forecast is under 100 kB


@dataclass(frozen=True)
class Provider:
    """A service. `wire_format` names its decoder, and `query` has {latitude} and {longitude} to fill in."""

    wire_format: str
    url: str
    query: Mapping[str, str]
    credit: str  # which its licence requires
    calls_a_day: int | None = None


# Seven variables for 17 days count as one call: Open-Meteo's unit is ten variables for 14.
_VARIABLES = (
    "temperature_2m,shortwave_radiation,sunshine_duration,relative_humidity_2m,"
    "wind_speed_10m,wind_speed_100m,cloud_cover"
)
OPEN_METEO_CUSTOMER_URL = "https://customer-api.open-meteo.com/v1/forecast"
PROVIDERS = {
    "open-meteo": Provider(
        "open-meteo",
        "https://api.open-meteo.com/v1/forecast",
        {
            "latitude": "{latitude}",
            "longitude": "{longitude}",
            "hourly": _VARIABLES,
            "past_days": "1",
            "forecast_days": "16",
        },
        "Open-Meteo.com, CC BY 4.0",
        9_600,  # the free service allows 10,000 a day, but only 300,000 a month
    ),
    "met-norway": Provider(
        "met-norway",
        "https://api.met.no/weatherapi/locationforecast/2.0/compact",
        {"lat": "{latitude}", "lon": "{longitude}"},
        "MET Norway, CC BY 4.0",
    ),
}


@dataclass(frozen=True)
class Answer:
    """A place's forecast, in feedercast's own weather format. Times are seconds since 1970."""

    points: list[dict[str, object]] | None  # None if it has not changed since `last_modified`
    last_modified: str | None  # as the service wrote it
    expires: float  # before which it must not be asked for again
    deprecated: bool = False  # the service is about to withdraw this address


class FetchError(FeedercastError):
    """No forecast came. Unless `only_this_place`, the service should be left alone for a while."""

    def __init__(self, why: str, *, only_this_place: bool = False, retry_seconds: float = 0) -> None:
        super().__init__("".join(filter(str.isprintable, why)))
        self.only_this_place, self.retry_seconds = only_this_place, retry_seconds


class Fetcher:
    """Asks one provider. `contact` is how it can reach the user; `api_key` never appears in an error."""

    def __init__(self, provider: Provider, contact: str | None = None, api_key: str | None = None) -> None:
        self.provider, self._key = provider, {"apikey": api_key} if api_key else {}
        agent = f"feedercast/{__version__} {contact or ''}".strip()
        self._client = httpx.Client(headers={"User-Agent": agent}, timeout=_TIMEOUT_SECONDS, follow_redirects=True)

    def fetch(self, place: Place, last_modified: str | None = None) -> Answer:
        """One request for the forecast at `place`, or `FetchError`."""
        query = {key: text.format(latitude=place[0], longitude=place[1]) for key, text in self.provider.query.items()}
        headers = {"If-Modified-Since": last_modified} if last_modified else {}
        body, deadline = bytearray(), time.monotonic() + _TIMEOUT_SECONDS
        try:
            with self._client.stream("GET", self.provider.url, params=query | self._key, headers=headers) as response:
                for chunk in response.iter_bytes():
                    body += chunk
                    if len(body) > _MAX_BYTES or time.monotonic() > deadline:
                        raise FetchError("its answer is too long, or too slow, to be a forecast: check --url")
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise FetchError(f"it cannot be reached ({self._hide_key(str(error))}): check the network") from None
        status, expires = response.status_code, _seconds_until(response, "Expires")
        if status not in (200, 203) and not (status == 304 and last_modified):
            raise self._refusal(response, bytes(body))
        modified = response.headers.get("Last-Modified", last_modified)
        points = None if status == 304 else self._points(bytes(body))
        return Answer(points, modified if (modified or "").isascii() else None, time.time() + expires, status == 203)

    def close(self) -> None:
        """Close the connection to the service."""
        self._client.close()

    def _points(self, body: bytes) -> list[dict[str, object]]:
        """Only what can be decoded is sent on, since it replaces the forecast that the broker holds."""
        try:
            decoded = weather_decoder_for(self.provider.wire_format)(json.loads(body), UTC, None)
            points: list[dict[str, object]] = [
                {"time": iso(instant), **{name: round(value, 2) for name, value in values.items()}}
                for instant, values in sorted(decoded, key=lambda point: point.time)
                if values
            ]
            if not points:
                raise ValueError("it has no values")
        except (FeedercastError, ValueError, OverflowError, RecursionError) as error:
            raise FetchError(f"its answer is no forecast ({error!s:.200})", only_this_place=True) from None
        return points

    def _refusal(self, response: httpx.Response, body: bytes) -> FetchError:
        status = response.status_code
        said = " ".join(self._hide_key(body.decode(errors="replace")).split())[:200]
        cures = {
            401: "check the key",
            403: "check the key or --contact",
            404: "check --url",
            429: "it is asked too often",
        }
        why = (
            f"it answered {status}" + (f" ({said})" if said else "") + (f": {cures[status]}" if status in cures else "")
        )
        return FetchError(
            why, only_this_place=status in (400, 422), retry_seconds=_seconds_until(response, "Retry-After")
        )

    def _hide_key(self, text: str) -> str:
        return text.replace(self._key["apikey"], "...") if self._key else text


def _seconds_until(response: httpx.Response, header: str) -> float:
    """A header's wait, given in seconds or as a date on the service's own clock: 0 if there is none, a day at most."""
    text = response.headers.get(header, "")
    try:
        if text.isdecimal():
            return min(int(text), DAY)
        sent = (
            parsedate_to_datetime(response.headers["Date"]).timestamp() if "Date" in response.headers else time.time()
        )
        return min(max(parsedate_to_datetime(text).timestamp() - sent, 0), DAY)
    except (ValueError, OverflowError):
        return 0
