"""Stores a deployment's alert addresses and retry settings in a Prefect Secret block.

The addresses contain secrets, so they are never put in the deployment's parameters.
"""

import hashlib
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self
from uuid import uuid4

from prefect.blocks.system import Secret
from prefect.blocks.webhook import Webhook
from pydantic import BaseModel, ConfigDict, Field

from ..time_limits import DEFAULT_RETRIES, DEFAULT_RETRY_DELAY, parse_duration
from .addresses import Address, parse_address

# The id of the one webhook that release 0.2 and earlier kept, in a Webhook block.
FIRST_WEBHOOK = "webhook"


class JobSettings(BaseModel):
    """A deployment's alert and retry settings.

    `written` holds each address under an id, which the output folder uses to track what was sent.

    The id is random, because a hash would let anyone who has the folder test guesses of a password.
    """

    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    written: dict[str, str] = Field(default_factory=dict, repr=False)
    heartbeat: str | None = Field(default=None, repr=False)
    every_run: bool = False
    retries: int = DEFAULT_RETRIES
    retry_seconds: float = parse_duration(DEFAULT_RETRY_DELAY, "") or 0

    @classmethod
    def load(cls, deployment: str) -> Self:
        """Load the settings of the named deployment, whichever release stored them."""
        if secret := _block(Secret, deployment):
            return cls.model_validate(secret.get())  # It parses a text that is JSON.
        webhook = _block(Webhook, deployment)
        return cls(written={FIRST_WEBHOOK: webhook.url.get_secret_value()} if webhook else {})

    def save(self, deployment: str) -> None:
        """Save as one JSON string, since the server would merge a dict with the stored one."""
        value: Any = self.model_dump_json()
        Secret(value=value).save(prefect_key(deployment, deployment), overwrite=True)
        # Users' own automations may use that block, so it stays as long as its address does.
        if FIRST_WEBHOOK not in self.written:
            with suppress(ValueError):
                Webhook.delete(prefect_key(deployment, deployment))

    @property
    def addresses(self) -> dict[str, Address]:
        """By id, in the order in which they were given."""
        parsed = {id_: parse_address(written) for id_, written in self.written.items()}
        return {id_: address for id_, address in parsed.items() if address}

    def with_addresses(self, addresses: Sequence[Address]) -> Self:
        """An address keeps its id only while it stays exactly the same."""
        ids = {written: id_ for id_, written in self.written.items()}
        every = dict.fromkeys(address.written for address in addresses)
        written = {ids.get(each) or uuid4().hex[:12]: each for each in every}
        return self.model_copy(update={"written": written})


def prefect_key(name: str, identity: str) -> str:
    """A valid Prefect name for a block or an artifact, unique to `identity`."""
    readable = re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-")
    digest = hashlib.sha256(os.fsencode(identity)).hexdigest()[:8]
    return "-".join(filter(None, ["ndescope", readable, digest]))


def _block(kind: Any, deployment: str) -> Any:
    try:
        return kind.load(prefect_key(deployment, deployment), _sync=True)
    except ValueError:
        return None
