"""What one run of the server was started with."""

import ipaddress
import os
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._app.limits import Limits


@dataclass(frozen=True)
class Settings:
    token: str
    # The name or the address that it listens on.
    host: str = "127.0.0.1"
    limits: Limits = field(default_factory=Limits)
    # The number of processes in the pool.
    workers: int = 1
    # Those of `MaskOptions` that the user typed.
    options: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    output: Path | None = None
    recursive: bool = False
    labels: Path | None = None

    @property
    def is_local(self) -> bool:
        """Whether only this machine can connect. Any other name is taken to be public."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"


def token_from_environment() -> str:
    """Return SEGKIT_TOKEN, or else a new random token."""
    token = os.environ.get("SEGKIT_TOKEN", "").strip() or secrets.token_hex(24)
    if not re.fullmatch(r"[!-~]+", token):
        raise ValueError("SEGKIT_TOKEN must be ASCII with no spaces; change it, or unset it")
    return token
