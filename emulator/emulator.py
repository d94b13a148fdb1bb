"""An emulated network, from start to stop."""

import asyncio
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from itertools import chain, cycle
from pathlib import Path
from typing import Any, Self, TypeVar

from tightwave.emulator.assembly import assemble
from tightwave.emulator.datastore.device import Device
from tightwave.emulator.datastore.edit import NETCONF
from tightwave.emulator.datastore.tree import to_xml
from tightwave.emulator.devices.saved import SavedDevice
from tightwave.emulator.faults import Fault
from tightwave.emulator.faults.injector import Injector
from tightwave.emulator.inventory import inventory_document
from tightwave.emulator.netconf.agent import Agent
from tightwave.emulator.netconf.operations import Operations
from tightwave.emulator.netconf.ssh import LOOPBACK, USERNAME, SshServers
from tightwave.emulator.optics.equipment import Site
from tightwave.emulator.optics.plant import Plant, true_plant
from tightwave.emulator.optics.record import Outage, Signal, signals_of
from tightwave.emulator.options import EmulatorOptions
from tightwave.planner.io.documents import write_document
from tightwave.planner.io.network_file import load_network
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.network import Network, suggestion

T = TypeVar("T")
Source = Network | str | Path


class Emulator:
    """Use `async with` to run it on the current event loop, or `with` to give it a thread of its own.

    `network` and `truth` are models, files or names of bundled examples. Its methods may be called from any thread.
    """

    inventory: dict[str, Any]
    """An inventory file's content, once the devices listen."""

    def __init__(
        self, network: Source | None, truth: Source | None = None, options: EmulatorOptions | None = None
    ) -> None:
        self._options = options = options or EmulatorOptions()
        self._network = _loaded(network)
        self._sites: list[Site] = []
        self._plant: Plant | None = None
        self._devices: dict[str, Device] = {}
        if self._network:
            built = assemble(self._network, true_plant(self._network, _loaded(truth)), options)
            self._sites, self._plant, self._devices = built.sites, built.plant, built.devices
        elif truth or not options.saved:
            raise InputError("there is nothing to emulate: give a network, or saved datastores without a truth")
        for path in options.saved:
            name = path.stem if path.stem not in self._devices else f"{path.stem}-{len(self._devices) + 1}"
            self._devices[name] = SavedDevice(name, path)
        self._agents: dict[str, Agent] = {}
        self._injector = Injector(self._agents, self._plant)
        for (name, device), style in zip(self._devices.items(), cycle(options.datastores)):
            operations = Operations(device, device.datastore or style, options.yang_dir, options.habits_of(name))
            self._agents[name] = Agent(operations, partial(self._injector.on_request, name))
            operations.stores.on_release = partial(self._released, name)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._cleanup = AsyncExitStack()

    async def __aenter__(self) -> Self:
        self._loop, self._loop_thread = asyncio.get_running_loop(), threading.current_thread()
        try:
            access = await self._listen()
        except BaseException as error:
            await self.__aexit__()
            if isinstance(error, OSError):
                raise TightwaveError(f"cannot listen for {len(self._devices)} devices: {error.strerror}") from None
            raise
        self.inventory = inventory_document(self._network, self._sites, self._devices, access, self._options)
        recorded = (device.mode_tables for device in self._devices.values() if isinstance(device, SavedDevice))
        for table in chain.from_iterable(recorded):
            if table not in self.inventory.setdefault("mode_tables", []):
                self.inventory["mode_tables"].append(table)
        return self

    async def _listen(self) -> dict[str, dict[str, Any]]:
        ssh = SshServers(self._options.authorized_keys)
        self._cleanup.push_async_callback(ssh.close)
        login = {"username": USERNAME, "password": ssh.password}
        access: dict[str, dict[str, Any]] = {
            name: {"host": LOOPBACK, "port": await ssh.listen(agent)} | login | {"host_key": ssh.public_key(agent)}
            for name, agent in self._agents.items()
        }
        if self._options.gnmi != "off":
            from tightwave.emulator.gnmi.server import GnmiServers  # grpc is slow to import

            gnmi = GnmiServers(ssh.admits, tls=self._options.gnmi == "tls")
            self._cleanup.push_async_callback(gnmi.close)
            for name, agent in self._agents.items():
                if self._devices[name].serves_gnmi:
                    access[name]["gnmi"] = await gnmi.listen(agent)
        return access

    async def __aexit__(self, *_: object) -> None:
        await self._cleanup.aclose()
        self._loop = None

    def __enter__(self) -> Self:
        self._own_loop = asyncio.new_event_loop()
        self._own_thread = threading.Thread(target=self._own_loop.run_forever, name="emulator", daemon=True)
        self._own_thread.start()
        try:
            return asyncio.run_coroutine_threadsafe(self.__aenter__(), self._own_loop).result()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_: object) -> None:
        for closing in (self.__aexit__, self._own_loop.shutdown_default_executor):
            asyncio.run_coroutine_threadsafe(closing(), self._own_loop).result()
        self._own_loop.call_soon_threadsafe(self._own_loop.stop)
        self._own_thread.join()
        self._own_loop.close()

    def _locked(self) -> set[str]:
        return {name for name, agent in self._agents.items() if agent.operations.stores.locks}

    def _released(self, device: str) -> None:
        if self._plant and self._options.keep_record:
            self._plant.record.release(device, self._locked())

    def _call(self, function: Callable[[], T]) -> T:
        """Run it where the devices run, between two of their requests."""

        async def call() -> T:
            return function()

        if self._loop is None or threading.current_thread() is self._loop_thread:
            return function()
        return asyncio.run_coroutine_threadsafe(call(), self._loop).result()

    def write_inventory(self, path: str | Path) -> Path:
        """Write the inventory, for its owner's eyes only."""
        write_document(Path(path), self.inventory, private=True)
        return Path(path)

    def inject(self, fault: Fault) -> None:
        self._call(lambda: self._injector.inject(fault))

    def clear(self, target: str | None = None) -> None:
        """End the faults of one device or link, or all, and disarm those that still wait."""
        self._call(lambda: self._injector.clear(target))

    def faults(self) -> list[Fault]:
        """The faults that hold now or still wait for their request."""
        return self._call(lambda: self._injector.faults)

    def margins_db(self) -> dict[Signal, float]:
        """Every signal that a receiver has locked on to, with its true margin over its threshold."""
        lit = self._call(lambda: signals_of(self._plant.light) if self._plant else {})
        return {signal: reception.margin_db for signal, reception in lit.items()}

    def outages(self) -> list[Outage]:
        """Each time that a signal went dark or was under its threshold, in seconds since the start."""
        if not self._options.keep_record:
            raise InputError("there is no record of outages: keep_record is off")
        return self._call(lambda: self._plant.outages(self._locked()) if self._plant else [])

    def forget_outages(self) -> None:
        """Start the record afresh. Only signals that are under their threshold now stay in it."""
        self._call(lambda: self._plant.record.forget(self._plant.scene) if self._plant else None)

    def running_config(self, device: str) -> str:
        """A device's running configuration, as a `<data>` document."""
        held = self._devices[self._known(device)]
        return self._call(lambda: f'<data xmlns="{NETCONF}">{to_xml(held.running)}</data>')

    def rpc_counts(self, device: str | None = None) -> Counter[str]:
        """How many NETCONF requests one device has had, or all devices, by operation."""
        agents = self._agents.values() if device is None else [self._agents[self._known(device)]]
        return self._call(lambda: sum((agent.rpc_counts for agent in agents), Counter()))

    def _known(self, device: str) -> str:
        if device not in self._devices:
            raise InputError(f"there is no device {device!r}{suggestion(device, self._devices)}")
        return device


def _loaded(source: Source | None) -> Network | None:
    return load_network(source) if isinstance(source, str | Path) else source
