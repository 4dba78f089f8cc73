"""Signed updates of a meter's bundles or a site's configuration: their format, and installing them."""

from feedercast.service.updates.signed_update import (
    MAX_SEQUENCE,
    MAX_UPDATE_BYTES,
    OUTCOME_TOPIC,
    TOPIC,
    RefusedError,
    SignedUpdate,
    UpdateHeader,
    sign_update,
)
from feedercast.store.pushed_bundles import Job

__all__ = [
    "MAX_SEQUENCE",
    "MAX_UPDATE_BYTES",
    "OUTCOME_TOPIC",
    "TOPIC",
    "Job",
    "RefusedError",
    "SignedUpdate",
    "UpdateHeader",
    "sign_update",
]
