"""Recording every change of a setting, pushed or edited, by comparing a configuration with the one that ran before."""

import json
from pathlib import Path
from typing import Any

from feedercast.config.in_force import SHORT_DIGEST, InForce
from feedercast.site.settings_history import SHAPING
from feedercast.store import Store
from feedercast.store.changes import Change

Settings = dict[str, dict[str, Any]]  # by meter, with "" for the whole site; and then by a key such as `site.latitude`

_STATE_KEY = "configuration"
_UNSHOWN = "mqtt."  # changes are published in the status, and a username may be a secret


def record_setting_changes(in_force: InForce, store: Store, now: float) -> None:
    """Add a change for the site, and one for each meter, whose settings differ. A store's first run has none."""
    settings, given = _settings(in_force, only_given=False), _settings(in_force, only_given=True)
    before: Settings | None = store.state(_STATE_KEY)
    store.put_state(_STATE_KEY, (before or {}) | settings)  # a meter that has left may come back
    if before is None:
        return
    source = "pushed" if in_force.is_pushed else "local"
    for meter, new in settings.items():
        old = before.get(meter, {})
        # A key that is new, but not in the file, is a default: of a new meter or table, or of a later release.
        keys = {*old, *given[meter]} - (SHAPING if meter and old else set())  # the engine records when those apply
        if changed := [key for key in sorted(keys) if old.get(key) != new.get(key)]:
            what = ", ".join(_described(key, old.get(key), new.get(key)) for key in changed)
            text = f"changed {what}, by the {source} configuration {in_force.digest[:SHORT_DIGEST]}"
            store.changes.add(Change(now, "settings", meter, text))


def _settings(in_force: InForce, *, only_given: bool) -> Settings:
    folder = in_force.local_path.absolute().parent

    def as_text(value: object) -> str:
        """A path is as the file has it, so that to move the site's folder changes nothing."""
        return str(value.relative_to(folder) if isinstance(value, Path) and value.is_relative_to(folder) else value)

    tables = json.loads(json.dumps(in_force.config.model_dump(exclude_unset=only_given), default=as_text))
    meters = {meter.pop("id"): _flattened(meter) for meter in tables.pop("meter")}
    return {"": _flattened(tables)} | meters


def _flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """A table within a table gives keys such as `transformer.rating_kva`, and a list of tables `weather.1.topic`."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if value and isinstance(value, list) and all(isinstance(each, dict) for each in value):
            flat |= _flattened({str(number): each for number, each in enumerate(value, 1)}, f"{prefix}{key}.")
        elif isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _described(key: str, old: object, new: object) -> str:
    return key if key.startswith(_UNSHOWN) else f"{key} from {_as_toml(old)} to {_as_toml(new)}"


def _as_toml(value: object) -> str:
    return "none" if value is None else json.dumps(value, ensure_ascii=False).removesuffix(".0")
