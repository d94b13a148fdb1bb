"""What a server says that it can do."""

import re
from collections.abc import Iterable

from tightwave.drivers.api import Offer, Query
from tightwave.drivers.api.xml import Tree, each, nest, node, select, text, texts

MONITORING = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"
_LIBRARY = "urn:ietf:params:xml:ns:yang:ietf-yang-library"

MODULE_LISTS = Query(
    optional=(
        nest("netconf-state", select("schemas"), xmlns=MONITORING),
        node("modules-state", xmlns=_LIBRARY),
        node("yang-library", xmlns=_LIBRARY),
    )
)
"""The places where modules may be listed instead of the hello."""


def offer_of(uris: Iterable[str]) -> Offer:
    """From a hello's capabilities. It goes by the telling part of each URI, since some servers get the rest wrong."""
    offer = Offer()
    for uri in uris:
        if capability := re.search(r":capability:([\w-]+)", uri):
            offer.capabilities.add(_capability_name(capability[1]))
        else:
            offer.namespaces.add(uri.partition("?")[0].strip())
        parameters = dict(re.findall(r"[?&;](module|revision|deviations)=([\w.,-]+)", uri))
        if "module" in parameters:
            _add_module(offer, parameters["module"], parameters.get("revision"))
            offer.deviations.update(filter(None, parameters.get("deviations", "").split(",")))
    return offer


def _capability_name(spelt: str) -> str:
    return spelt.lower().replace("_", "-").replace("writeable", "writable")


def add_listed(offer: Offer, data: Tree) -> None:
    """Add the modules in a reply to `MODULE_LISTS`."""
    for schema in each(data, "netconf-state/schemas/schema"):
        _add_module(offer, text(schema, "identifier"), text(schema, "version"))
        offer.namespaces.update(texts(schema, "namespace"))
    for module in each(data, "modules-state/module") + each(data, "yang-library/module-set/module"):
        _add_module(offer, text(module, "name"), text(module, "revision"))
        offer.namespaces.update(texts(module, "namespace"))
        offer.deviations.update(texts(module, "deviation"), texts(module, "deviation/name"))


def _add_module(offer: Offer, name: str | None, revision: str | None) -> None:
    if name:
        offer.modules[name] = max(revision or "", offer.modules.get(name, ""))
