"""The body of `updates/outcome`."""

from typing import Literal

from typing_extensions import TypedDict

Reason = Literal[
    "unsigned",
    "untrusted",
    "tampered",
    "unreadable",
    "misaddressed",
    "replayed",
    "forbidden",
    "superseded",
    "unusable",
    "unreachable",
    "no-previous",
    "storage",
]
OutcomeState = Literal["installed", "rolled-back", "refused", "reverted"]


class Outcome(TypedDict):
    """What came of the update whose SHA-256 is `update`. It has a `sequence` once it is known to be for this site.

    A configuration is `installed` once the daemon runs on it, and `reverted` if the daemon tried it and went back.
    """

    update: str
    state: OutcomeState
    reason: Reason | None
    detail: str
    sequence: int | None
    bundles: dict[str, dict[str, str]]  # the checksums now in force, by meter and job
