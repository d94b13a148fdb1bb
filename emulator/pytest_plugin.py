"""The `tightwave_emulator` fixture, which pytest finds once Tightwave is installed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from tightwave.emulator import Emulator


@pytest.fixture
def tightwave_emulator() -> Iterator[Callable[..., "Emulator"]]:
    """Start emulated networks that last until the test ends: `tightwave_emulator(network, truth, **options)`."""
    from tightwave.emulator import Emulator, EmulatorOptions

    with ExitStack() as running:

        def start(network: Any = "testbed5", truth: Any = None, **options: Any) -> Emulator:
            return running.enter_context(Emulator(network, truth, EmulatorOptions(**options)))

        yield start
