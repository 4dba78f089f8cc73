"""The gateway's side of signed updates: judging one, swapping the bundles, and saying what came of it."""

import hashlib
import logging
from contextlib import suppress
from typing import Literal

from typing_extensions import TypedDict

from feedercast.config import Config
from feedercast.config.meter import Meter
from feedercast.engine.models import Models, open_meter, open_models
from feedercast.engine.payloads import encode
from feedercast.errors import BundleError, StoreError
from feedercast.forecast.bundles.file import sha256
from feedercast.messages import Message, Outgoing, Publication
from feedercast.service.rate_limit import RateLimit
from feedercast.service.updates.signed_update import (
    OUTCOME_TOPIC,
    TOPIC,
    Reason,
    RefusedError,
    SignedUpdate,
    UpdateHeader,
)
from feedercast.store import Store
from feedercast.store.pushed_bundles import Job, MeterRecord, Pushed, PushedBundles, Record, configured_checksum

log = logging.getLogger(__name__)

_MOST_TRIES = 2  # one death may be a power cut; after two, it is the bundle that kills the daemon


class Outcome(TypedDict):
    """What came of the update whose SHA-256 is `update`. It has a `sequence` once it is known to be for this site."""

    update: str
    state: Literal["installed", "rolled-back", "refused"]
    reason: Reason | None
    detail: str
    sequence: int | None
    bundles: dict[str, dict[str, str]]  # the checksums now in force, by meter and job


class Updater:
    """Holds the models in force. When `swapped` is set, the engine must be built again over them."""

    def __init__(self, config: Config) -> None:
        self._public_keys = config.updates.public_keys
        self._config, self._pushed_bundles = config, PushedBundles(config)
        self._logging = RateLimit(seconds=300, burst=50)
        self.subscriptions = {config.root + TOPIC: 1} if config.updates.keys else {}
        self.problems: dict[str, str] = {}
        self.models = open_models(config, self.problems)
        self.swapped = False

    def receive(self, message: Message, store: Store, now: float) -> list[Outgoing]:
        """Act on an update. Its outcome is to be committed to `store` before the message is acknowledged."""
        if not message.payload:
            return []
        update, header, reason = sha256(message.payload), None, None
        state: Literal["installed", "rolled-back", "refused"]
        try:
            header, key, bundle = self._authenticate(message.payload)
            record = self._pushed_bundles.read()
            # After a kill between the swap and the commit, the broker sends it again, and only the outcome is owed.
            taken = header.meter in record.meters and record.meters[header.meter].update == update
            if not taken or store.state(f"update/{header.meter}") == update:
                self._check_sequence(header, record, taken)
                self._swap(header, key, bundle, update, record)
            store.put_state(f"update/{header.meter}", update)
            state = "installed" if header.action == "install" else "rolled-back"
            jobs = self.models[header.meter]._asdict().items()
            detail = ", ".join(f"{job} by {m.name} {m.checksum[:12]}" for job, m in jobs if m) or "it has no bundle"
        except RefusedError as error:
            state, reason, detail = "refused", error.reason, str(error)
        except BundleError as error:
            state, reason, detail = "refused", "unusable", str(error)
        except StoreError as error:
            state, reason, detail = "refused", "storage", str(error)
        except OSError as error:
            state, reason, detail = "refused", "storage", f"{error.strerror}: check the gateway's disk, and push again"
        if reason == "replayed" and message.retain:  # a retained update comes again on every connection
            return []
        meter = header.meter if header else None
        if not reason or self._logging.take():
            level = logging.WARNING if reason else logging.INFO
            log.log(level, "update %.12s for meter %s was %s: %s", update, meter or "unknown", state, detail)
        outcome: Outcome = {
            "update": update,
            "state": state,
            "reason": reason,
            "detail": detail,
            "sequence": header.sequence if header else None,
            "bundles": {name: _checksums(models) for name, models in self.models.items()},
        }
        body = {"meter": meter, **outcome} if meter else outcome
        return [encode(Publication(None, OUTCOME_TOPIC, body, supersedes=False), self._config, now)]

    def _authenticate(self, payload: bytes) -> tuple[UpdateHeader, str, memoryview]:
        """The header, the key that signed it, and the bundle."""
        signed, site = SignedUpdate.of(payload), self._config.site.id
        key, header = signed.signer(self._public_keys), signed.header()
        if (hashlib.sha256(signed.bundle).hexdigest() if signed.bundle else None) != header.checksum:
            raise RefusedError("tampered", "its bundle is not the one that was signed: copy the file again")
        if header.site != site or header.meter not in self._config.meters:
            meters = ", ".join(self._config.meters)
            raise RefusedError(
                "misaddressed", f"it is for {header.site}/{header.meter}: sign it for site {site} and one of {meters}"
            )
        return header, key, signed.bundle

    def _check_sequence(self, header: UpdateHeader, record: Record, taken: bool) -> None:
        sequences = record.meters.get(header.meter, MeterRecord()).sequences
        highest = max(sequences.get(key, 0) for key in self._public_keys)
        if header.sequence <= highest:
            why = "it has been taken already" if taken else f"its sequence is {header.sequence}, not above {highest}"
            raise RefusedError("replayed", f"{why}: to send it anew, sign it again with a later sequence")

    def _swap(self, header: UpdateHeader, key: str, bundle: memoryview, update: str, record: Record) -> None:
        meter, pushed_bundles = self._config.meters[header.meter], self._pushed_bundles
        old = record.meters.get(meter.id, MeterRecord())
        current, previous = self._next_bundles(meter, header, key, old)
        if record.trying.count(update) >= _MOST_TRIES:
            raise BundleError("the daemon died twice while testing it, perhaps for want of memory: use a smaller model")
        pushed_bundles.write(Record(meters=record.meters, trying=[*record.trying, update]))
        try:
            if header.checksum:
                pushed_bundles.add(bundle, header.checksum)
            models = open_meter(self._config, meter, pushed_bundles.bundles(meter, current), {})
        except (BundleError, OSError):
            with suppress(OSError):
                pushed_bundles.write(Record(meters=record.meters))
            raise
        new = MeterRecord(
            sequences=old.sequences | {key: header.sequence}, update=update, current=current, previous=previous
        )
        pushed_bundles.write(Record(meters=record.meters | {meter.id: new}))
        self.models[meter.id], self.swapped = models, True
        self.problems.pop(meter.id, None)

    def _next_bundles(
        self, meter: Meter, header: UpdateHeader, key: str, old: MeterRecord
    ) -> tuple[dict[Job, Pushed], dict[Job, Pushed]]:
        """What is to be current, and what previous. Under both lie the configuration's own bundles."""
        current, previous = (self._pushed_bundles.standing(meter, pushed) for pushed in (old.current, old.previous))
        if not header.checksum:
            if not current:
                raise RefusedError("no-previous", "the meter already runs as configured: push a bundle instead")
            return previous, {}
        new = {
            job: Pushed(checksum=header.checksum, key=key, replaces=configured_checksum(meter, job))
            for job in header.jobs
        }
        if meter.id in self.problems:  # the current ones do not load, and are not worth keeping
            return new, previous
        return current | new, previous if current | new == current else current


def _checksums(models: Models) -> dict[str, str]:
    return {job: model.checksum for job, model in models._asdict().items() if model}
