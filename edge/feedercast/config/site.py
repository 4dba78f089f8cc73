"""The `[site]` and `[mqtt]` tables."""

from datetime import date, time
from functools import cached_property
from ipaddress import ip_address
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from feedercast.config.fields import Name, RelativePath, Table, TopicFilter
from feedercast.errors import ConfigError
from feedercast.series.calendar import Calendar

MOST_OUTLOOK_DAYS = 14


class Site(Table):
    """The `[site]` table: where the site is, its slots and clock, and how long data is kept."""

    id: Name
    timezone: str
    holidays: str | None = None
    extra_holidays: tuple[date, ...] = ()
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)
    step_minutes: Literal[60, 30, 15] = 60
    day_ahead_at: time = time(10)
    outlook_days: int = Field(MOST_OUTLOOK_DAYS, ge=0, le=MOST_OUTLOOK_DAYS)
    state_dir: RelativePath = Field(Path("state"), validate_default=True)
    clock: Literal["system", "data"] = "system"
    grace_seconds: float = Field(120, ge=0, lt=900)
    max_skew_seconds: float = Field(300, ge=0)
    late_hours: float = Field(168, ge=1, le=24 * 366)
    max_readings_per_minute: int = Field(3000, ge=1)
    keep_days: int = Field(480, ge=32, le=36_600)  # the forecaster reads 465
    keep_forecast_days: int = Field(14, ge=2)
    commit_seconds: float = Field(60, gt=0, le=900)

    @cached_property
    def calendar(self) -> Calendar:
        """The site's slot boundaries, local days, holidays and position."""
        return Calendar(
            self.timezone, self.step_minutes, self.holidays, self.extra_holidays, self.latitude, self.longitude
        )

    @field_validator("day_ahead_at", mode="before")
    @classmethod
    def _is_a_local_time(cls, value: object) -> object:
        try:
            clock = time.fromisoformat(value.zfill(5)) if isinstance(value, str) else value
        except ValueError:
            clock = None
        if not isinstance(clock, time) or clock.tzinfo:
            raise ValueError(f'{value!r} is no local time of day: write it as "10:00"')
        return clock

    @model_validator(mode="after")
    def _is_a_place(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        try:
            _ = self.calendar
        except ConfigError as error:
            raise ValueError(str(error)) from None
        return self


class Mqtt(Table):
    """The `[mqtt]` table: the broker, how to log in to it, and the prefix of our topics."""

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(1883, ge=1, le=65535)
    prefix: TopicFilter = "feedercast"
    plain_numbers: bool = False
    packed: bool = True
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive_seconds: int = Field(60, ge=5, le=3600)
    max_inflight: int | None = Field(None, ge=1, le=65535)
    username: str | None = None
    password_file: RelativePath | None = None
    password_credential: Name | None = None
    tls: bool = False
    ca_file: RelativePath | None = None
    cert_file: RelativePath | None = None
    key_file: RelativePath | None = None

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if set(self.prefix) & {"+", "#"} or self.prefix.startswith("$") or self.prefix.endswith("/"):
            raise ValueError("prefix cannot hold '+' or '#', start with '$' or end with '/'")
        if self.password_file and self.password_credential:
            raise ValueError("give password_file or password_credential, not both")
        if (self.password_file or self.password_credential) and not self.username:
            raise ValueError("a password needs a username")
        has_password = self.password_file or self.password_credential
        if has_password and "tls" not in self.model_fields_set and not _is_this_machine(self.host):
            raise ValueError(
                f"the password would go to {self.host} unencrypted: set tls = true (--tls), "
                "or tls = false (--no-tls) on a network that you trust"
            )
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("ca_file and cert_file need tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


def _is_this_machine(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
