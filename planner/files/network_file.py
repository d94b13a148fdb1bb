"""Network files and the bundled examples."""

from pathlib import Path
from typing import Any

from tightwave.planner.errors import InputError
from tightwave.planner.files.documents import load_model, write_document
from tightwave.planner.model.network import Network, default_link_ids

_EXAMPLES = Path(__file__).parent.parent / "examples"
_ALWAYS_WRITTEN = {"format", "name", "spectrum", "fiber", "amplifier", "physics", "launch_psd_uw_per_ghz"}


def example_names() -> list[str]:
    return sorted(path.stem for path in _EXAMPLES.glob("*.json"))


def load_network(source: str | Path) -> Network:
    """Read a network from a file, or the bundled example of that name."""
    path = Path(source)
    if not path.is_file() and str(source) in example_names():
        path = _EXAMPLES / f"{source}.json"
    elif not path.exists():
        raise InputError(f"{source}: no such file, and no such example ({', '.join(example_names())})")
    return load_model(Network, path)


def network_document(network: Network) -> dict[str, Any]:
    """The network as plain data. The physical settings are spelt out, so that the file stands on its own."""
    document = network.model_dump(mode="json", exclude_defaults=True)
    document |= network.model_dump(mode="json", include=_ALWAYS_WRITTEN, exclude_none=True)
    if not network.spectrum.blocked_thz:
        del document["spectrum"]["blocked_thz"]
    document["modes"] = [mode.model_dump(mode="json", exclude_defaults=True) for mode in network.modes]
    if network.traffic:
        document["traffic"] = [entry.model_dump(mode="json") for entry in network.traffic]
    for index, default_id in enumerate(default_link_ids(network.links)):
        link = document["links"][index]
        if link["id"] == default_id:
            del link["id"]
        document["links"][index] = {key: link[key] for key in ("id", "a", "b", "km") if key in link} | link
    return {key: document[key] for key in Network.model_fields if key in document}


def save_network(network: Network, path: str | Path) -> None:
    write_document(Path(path), network_document(network))
