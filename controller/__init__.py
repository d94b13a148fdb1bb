"""Discovery, provisioning, tuning, the store and the front ends. The names in `__all__` are the public ones."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tightwave.controller.northbound.lab import Lab
    from tightwave.controller.northbound.sync_lab import SyncLab

__all__ = ["Lab", "SyncLab"]
_MODULES = {"Lab": "lab", "SyncLab": "sync_lab"}


def __getattr__(name: str) -> object:
    """Import on use, since the command line lives below this package and must start quickly."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.northbound.{_MODULES[name]}"), name)
