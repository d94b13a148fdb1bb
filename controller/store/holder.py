"""Who holds a state folder, and for what. The holder writes that into the lock file, for those who have to wait."""

import getpass
import os
import platform
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import IO, Self

from pydantic import ValidationError

from tightwave.planner.model.base import Record

LOCK_FILE = "lock"


class Holder(Record):
    user: str
    host: str
    pid: int
    doing: str
    since: float

    @classmethod
    def of(cls, folder: Path) -> Self | None:
        """It means something only while the lock is held. Release 0f7f225 leaves no note."""
        with suppress(OSError, ValidationError):
            return cls.model_validate_json((folder / LOCK_FILE).read_bytes())
        return None

    def __str__(self) -> str:
        since = datetime.fromtimestamp(self.since).strftime("%Y-%m-%d %H:%M:%S")
        return f"{self.user} has been running {self.doing} since {since}, as process {self.pid} on {self.host}"


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def leave_note(lock: IO[str], doing: str | None) -> None:
    """Without `doing`, take the note away. It is only a courtesy, so a full disk is no failure."""
    with suppress(OSError):
        os.ftruncate(lock.fileno(), 0)
        if doing:
            holder = Holder(user=user_name(), host=platform.node(), pid=os.getpid(), doing=doing, since=time.time())
            os.write(lock.fileno(), holder.model_dump_json().encode())


def busy_text(folder: Path) -> str:
    text = f"{folder}: another controller is working with this state folder"
    if holder := Holder.of(folder):
        text += f": {holder}. Wait until that ends, or stop it"
    return text
