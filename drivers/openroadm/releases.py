"""Which release of OpenROADM a device has, and how sure that is."""

import re
from collections.abc import Iterator

from tightwave.drivers.api import Context, Offer, UnsupportedError
from tightwave.drivers.api.xml import Tree, each, text
from tightwave.drivers.openroadm.interfaces import OPENROADM_2, OPENROADM_7

_MODULE = "org-openroadm-device"
_REVISION_2, _REVISION_7 = "2018-10-19", "2020-05-29"
_OTHER_RELEASES = {
    "2016-10-14": "1.2", "2017-02-06": "1.2.1", "2017-06-26": "2.0", "2017-07-28": "2.0.1", "2017-09-29": "2.1",
    "2017-12-15": "2.2", "2018-03-30": "3.0", "2018-05-30": "3.1", "2018-09-28": "4.0", "2018-11-30": "4.1",
    "2019-03-29": "5.0", "2019-05-31": "5.1", "2019-09-27": "6.0", "2019-11-29": "6.1", "2020-03-27": "7.0",
}  # fmt: skip
"""By the revision of the module, from its own history."""

_ONLY_IN_1 = {"wavelength-number", "connection-number"}
_ONLY_IN_7 = {"mc-capability-profile", "supporting-interface-list", "faceplate-label", "is-physical", "otsi"}
_ONLY_IN_2 = {"mc-capabilities"}
_BEFORE_7 = {"supporting-interface"}


def _refusal(release: str) -> str:
    return f"{release} is neither release 2.2.1 nor 7.1 or later, and is not supported"


def advertised(offer: Offer) -> str | None:
    """The dialect for a device's modules, or None if it is no OpenROADM device. Releases after 7.1 count as 7.1."""
    if not (revision := offer.modules.get(_MODULE)):
        return None
    if revision != _REVISION_2 and revision < _REVISION_7:
        module = f"{_MODULE} revision {revision}"
        release = _OTHER_RELEASES.get(revision)
        raise UnsupportedError(_refusal(f"OpenROADM {release} ({module})" if release else module))
    return OPENROADM_2 if revision == _REVISION_2 else OPENROADM_7


def shown(device: Tree) -> str:
    """The dialect for a saved reply. The version that a device states can be wrong, so its nodes come first."""
    stated, nodes = _stated(device), set(_names(device))
    if stated.startswith("1."):
        raise UnsupportedError(_refusal(f"OpenROADM {stated}"))
    if (old := nodes & _ONLY_IN_1) and nodes.isdisjoint(_ONLY_IN_7 | _ONLY_IN_2):
        raise UnsupportedError(f"{_refusal('OpenROADM 1.2.1')}; only that release has the node {min(old)}")
    if nodes & _ONLY_IN_7:
        return OPENROADM_7
    return OPENROADM_2 if nodes & (_ONLY_IN_2 | _BEFORE_7) or stated.startswith("2.") else OPENROADM_7


def doubts(context: Context, device: Tree) -> list[str]:
    """A note if the dialect is a guess, or is that of another release than the device's."""
    if not device:
        return []
    revision, stated, dialect = context.offer.modules.get(_MODULE), _stated(device), context.dialect
    numbers = tuple(map(int, re.findall(r"[0-9]{1,4}", stated)))
    if revision in (_REVISION_2, _REVISION_7):
        return []
    if revision or (numbers and numbers != (2, 2, 1) and numbers[:2] != (7, 1)):
        release = f"{_MODULE} revision {revision}" if revision else f"OpenROADM {stated}"
        if revision > _REVISION_7 if revision else numbers > (7, 1):
            return [f"the dialect is a guess: {release} is later than 7.1, and driving it as {dialect} is untested"]
        return [
            f"the dialect is a guess: it states {release}, and a device that truly has that release is not supported"
        ]
    if context.device.dialect or not (_ONLY_IN_7 | _ONLY_IN_2).isdisjoint(_names(device)):
        return []
    grounds = f"it rests on the stated version, {stated}" if stated else "it may be OpenROADM 1.2.1, 2.2.1 or 7.1"
    return [f"the dialect is a guess: the data lists no modules and has no node that tells the release, so {grounds}"]


def _stated(device: Tree) -> str:
    return text(device, "info/openroadm-version") or ""


def _names(tree: Tree) -> Iterator[str]:
    for name in tree:
        yield name
        for inner in each(tree, name):
            yield from _names(inner)
