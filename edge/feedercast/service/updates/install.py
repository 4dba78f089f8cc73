"""The gateway's side of signed updates: judging one, swapping the bundles, and saying what came of it."""

import hashlib
import logging
from contextlib import suppress

from feedercast.config.in_force import InForce
from feedercast.config.meter import Meter
from feedercast.engine.models import Models, open_meter, open_models
from feedercast.engine.payloads import encode
from feedercast.errors import BundleError, FeedercastError, StoreError
from feedercast.forecast.bundles.file import sha256
from feedercast.messages import Message, Outgoing, Publication
from feedercast.messages.status import Inventory
from feedercast.messages.updates import Outcome, OutcomeState, Reason
from feedercast.service.rate_limit import RateLimit
from feedercast.service.updates.configurations import Configurations
from feedercast.service.updates.signed_update import (
    OUTCOME_TOPIC,
    TOPIC,
    RefusedError,
    SignedUpdate,
    UpdateHeader,
    check_sequence,
)
from feedercast.store import Store
from feedercast.store.changes import Change
from feedercast.store.pushed_bundles import Job, MeterRecord, Pushed, PushedBundles, Record, configured_checksum

log = logging.getLogger(__name__)

_MOST_TRIES = 2  # one death may be a power cut; after two, it is the bundle that kills the daemon
_REPORTED_KEY = "trial"  # in the store: the last configuration whose outcome was published


class Updater:
    """Holds the models in force. When `swapped` is set, the engine must be built again over them."""

    def __init__(self, in_force: InForce) -> None:
        self._in_force, self._config = in_force, in_force.config
        self._public_keys = self._config.updates.public_keys
        self._pushed_bundles = PushedBundles(self._config)
        self._logging = RateLimit(seconds=300, burst=50)
        self.configurations = Configurations(in_force)
        self.subscriptions = {self._config.root + TOPIC: 1} if self._public_keys else {}
        self.problems: dict[str, str] = {}  # by meter, but for those of the whole site
        self.models = open_models(self._config, self.problems)
        if in_force.is_faulty:
            self.problems["/configuration"] = in_force.origin
        self.swapped = False

    @property
    def inventory(self) -> Inventory:
        """What the status says of the configuration and the bundles in force."""
        in_force = self._in_force
        return {
            "configuration": {
                "digest": in_force.digest,
                "source": "pushed" if in_force.is_pushed else "local",
                "last_pushed": in_force.pushed_digest,
                "set_aside": in_force.set_aside,
            },
            "bundles": {meter: jobs for meter, jobs in self._checksums().items() if jobs},
        }

    def receive(self, message: Message, store: Store, now: float) -> list[Outgoing]:
        """Act on an update. Its outcome is to be committed to `store` before the message is acknowledged."""
        if not message.payload:
            return []
        update, header = sha256(message.payload), None
        try:
            header, key, contents = self._authenticate(message.payload)
            if header.meter is None:
                return self._take_configuration(header, key, bytes(contents), update, store, now)
            detail = self._take_bundle(self._config.meters[header.meter], header, key, contents, update, store)
        except (FeedercastError, OSError) as error:
            reason, detail = _refusal(error)
            if reason == "replayed" and message.retain:  # a retained update comes again on every connection
                return []
            meter, sequence = (header.meter, header.sequence) if header else (None, None)
            return [self._outcome(update, sequence, "refused", reason, detail, now, meter)]
        state: OutcomeState = "installed" if header.action == "install" else "rolled-back"
        return [self._outcome(update, header.sequence, state, None, detail, now, header.meter)]

    def report_trial(self, store: Store, now: float) -> list[Outgoing]:
        """The outcome of the last configuration's trial, unless `store` shows that it has been given."""
        verdict, self.configurations.verdict = self.configurations.verdict, None
        if not verdict or verdict.state == "trying" or store.state(_REPORTED_KEY) == verdict.update:
            return []
        store.put_state(_REPORTED_KEY, verdict.update)
        store.changes.add(Change(now, "settings", "", verdict.detail))
        return [self._outcome(verdict.update, verdict.sequence, verdict.state, verdict.reason, verdict.detail, now)]

    def _outcome(
        self,
        update: str,
        sequence: int | None,
        state: OutcomeState,
        reason: Reason | None,
        detail: str,
        now: float,
        meter: str | None = None,
    ) -> Outgoing:
        if not reason or self._logging.take():
            level, whom = logging.WARNING if reason else logging.INFO, f" for meter {meter}" if meter else ""
            log.log(level, "update %.12s%s was %s: %s", update, whom, state, detail)
        outcome: Outcome = {
            "update": update,
            "state": state,
            "reason": reason,
            "detail": detail,
            "sequence": sequence,
            "bundles": self._checksums(),
        }
        body = {"meter": meter, **outcome} if meter else outcome
        return encode(Publication(None, OUTCOME_TOPIC, body, supersedes=False), self._config, now)

    def _checksums(self) -> dict[str, dict[str, str]]:
        return {meter: _checksums(models) for meter, models in self.models.items()}

    def _authenticate(self, payload: bytes) -> tuple[UpdateHeader, str, memoryview]:
        """The header, the key that signed it, and the contents."""
        signed, site = SignedUpdate.of(payload), self._config.site.id
        key, header = signed.signer(self._public_keys), signed.header()
        if (hashlib.sha256(signed.contents).hexdigest() if signed.contents else None) != header.checksum:
            raise RefusedError("tampered", "its contents are not those that were signed: copy the file again")
        if header.site != site or (header.meter and header.meter not in self._config.meters):
            meters = ", ".join(self._config.meters)
            cure = f"sign it for site {site}" + (f" and one of {meters}" if header.meter else "")
            raise RefusedError("misaddressed", f"it is for {header.address}: {cure}")
        return header, key, signed.contents

    def _take_configuration(
        self, header: UpdateHeader, key: str, raw: bytes, update: str, store: Store, now: float
    ) -> list[Outgoing]:
        """Offer it to the daemon. Its own outcome follows its trial, but it may end the wait of an earlier one."""
        earlier, verdict = self.configurations.undecided, self.configurations.verdict
        is_owed = verdict and verdict.update == update and store.state(_REPORTED_KEY) != update
        if is_owed or (earlier and earlier.update == update):
            return []  # the broker missed the acknowledgement, and has sent it again
        self.configurations.offer(header, key, raw, update)
        if earlier:
            detail = "a later configuration came before this one had passed its trial"
            return [self._outcome(earlier.update, earlier.sequence, "refused", "superseded", detail, now)]
        return self.report_trial(store, now)

    def _take_bundle(
        self, meter: Meter, header: UpdateHeader, key: str, bundle: memoryview, update: str, store: Store
    ) -> str:
        """Install it or roll back, and say what the meter now runs."""
        record = self._pushed_bundles.read()
        old = record.meters.get(meter.id, MeterRecord())
        # After a kill between the swap and the commit, the broker sends it again, and only the outcome is owed.
        taken = old.update == update
        if not taken or store.state(f"update/{meter.id}") == update:
            check_sequence(header, old.sequences, self._public_keys, taken)
            self._swap(meter, header, key, bundle, update, record)
        store.put_state(f"update/{meter.id}", update)
        jobs = self.models[meter.id]._asdict().items()
        return ", ".join(f"{job} by {m.name} {m.checksum[:12]}" for job, m in jobs if m) or "it has no bundle"

    def _swap(
        self, meter: Meter, header: UpdateHeader, key: str, bundle: memoryview, update: str, record: Record
    ) -> None:
        pushed_bundles = self._pushed_bundles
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


def _refusal(error: FeedercastError | OSError) -> tuple[Reason, str]:
    if isinstance(error, RefusedError):
        return error.reason, str(error)
    if isinstance(error, OSError):
        return "storage", f"{error.strerror}: check the gateway's disk, and push again"
    return "storage" if isinstance(error, StoreError) else "unusable", str(error)


def _checksums(models: Models) -> dict[str, str]:
    return {job: model.checksum for job, model in models._asdict().items() if model}
