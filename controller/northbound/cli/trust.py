"""`tightwave trust`."""

from collections.abc import Iterable

from tightwave.controller.northbound.cli.common import InventoryOption, YesOption, ask, print_table
from tightwave.controller.northbound.cli.connection import run_interruptibly
from tightwave.controller.topology.fleet import at_once, combined
from tightwave.controller.topology.inventory import Inventory, load_inventory
from tightwave.drivers.errors import DeviceError
from tightwave.drivers.settings import DeviceSettings
from tightwave.drivers.transport.netconf.hostkeys import (
    HostKey,
    known_hosts_path,
    record,
    require_trusted,
    trusted_keys,
)
from tightwave.drivers.transport.netconf.route import jump_host_of
from tightwave.drivers.transport.netconf.session import fetch_host_key


def trust(inventory: InventoryOption, yes: YesOption = False) -> None:
    """Show the host keys of the devices that have none on record, and add them to known_hosts.

    A key that differs from the one on record is reported and never replaced. No device is sent a credential.
    Jump hosts come first, and are logged in to only once their keys are trusted.
    """
    loaded = load_inventory(inventory)
    errors: dict[str, DeviceError] = {}
    for peers in _nearest_first(loaded.devices):
        errors |= _trust_each(peers, loaded, yes)
    if errors:
        raise combined(errors)


def _nearest_first(peers: Iterable[DeviceSettings]) -> list[dict[str, DeviceSettings]]:
    """Rounds of hosts by name, such that the way to each leads only through hosts of earlier rounds."""
    named = {peer.name: peer for peer in peers}
    return [*_nearest_first(filter(None, map(jump_host_of, named.values()))), named] if named else []


def _trust_each(peers: dict[str, DeviceSettings], inventory: Inventory, yes: bool) -> dict[str, DeviceError]:
    trusted = {name: trusted_keys(peer, inventory) for name, peer in peers.items()}

    async def fetch(name: str) -> HostKey:
        key = await fetch_host_key(peers[name], inventory, trusted[name])
        if trusted[name]:
            require_trusted(key, trusted[name], peers[name], inventory)
        return key

    answers = run_interruptibly(at_once(peers, fetch))
    rows = [
        (name, key.kind, key.fingerprint, "known" if trusted[name] else "new") for name, key in answers.values.items()
    ]
    print_table(("Device", "Type", "Fingerprint", "Key"), rows, text_columns=4)
    if new := [(peers[name], key) for name, key in answers.values.items() if not trusted[name]]:
        path = known_hosts_path(inventory)
        ask(f"Add the new keys to {path}?", yes)
        record(new, path)
        print(f"Added to {path}: {len(new)}")
    return answers.errors
