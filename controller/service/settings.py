"""How the service runs."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Settings:
    """The flags of `serve` describe each."""

    host: str = "127.0.0.1"
    port: int = 8470
    allowed_hosts: tuple[str, ...] = ()
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tokens_file: Path | None = None
    poll_s: float | None = None
    survey_s: float = 60.0
    keep_days: float = 7.0
    keep_readings: int = 500_000
    max_body_mb: int = 4
    grace_s: float = 5.0
