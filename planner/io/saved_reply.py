"""A device's data as people save it, for `inspect` and for the emulator."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from lxml import etree

from tightwave.planner.io.damaged_xml import UNDECLARED, Flaw, mend, parse, path_at, reported_errors
from tightwave.planner.io.limits import check_xml
from tightwave.planner.io.reply_record import RECORD, SavedReply, read_record
from tightwave.planner.io.storage import decode, read_bytes
from tightwave.planner.model.errors import InputError

_WRAPPERS = ("saved", "rpc-reply", "data", "config")
_NOT_DATA = ("hello", "rpc", "ok", "rpc-error")
_MOST_NOTES = 10
_BANNER = re.compile(r"\A(?!\s*<[\w?!]).*?(?=<\?xml\s|<(?:[\w.-]+:)?hello[\s>/])", re.DOTALL)
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
_CHUNK_HEADER = re.compile(r"(^|\n)#[0-9]+\n")
_END_OF_CHUNKS = re.compile(r"^##$", re.MULTILINE)
_BETWEEN_MESSAGES = re.compile(r"<\?xml\s[^>]*>|\]\]>\]\]>")
_TELLING_NODES = {
    "7.1": ("mc-capability-profile", "supporting-interface-list", "faceplate-label", "is-physical", "otsi"),
    "2.2.1": ("mc-capabilities", "supporting-interface"),
}
_ONLY_IN_1_2_1 = ("wavelength-number", "connection-number")
_NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
_OPENCONFIG, _OPENROADM = "http://openconfig.net/yang/", "http://org/openroadm/"
_OPENROADM_PARTS = (
    *("info", "shelves", "circuit-packs", "protocols", "roadm-connections", "connection-map", "external-link"),
    *("degree", "shared-risk-group", "xponder", "mc-capability-profile", "odu-connection"),
)
_PARENTS = (
    # A node's name, a path that it must hold, and its parent's namespace and path. The first that fits counts.
    ("component", ".", f"{_OPENCONFIG}platform", "components"),
    ("logical-channels", ".", f"{_OPENCONFIG}terminal-device", "terminal-device"),
    ("media-channels", ".", f"{_OPENCONFIG}wavelength-router", "wavelength-router"),
    ("channel", "*/{*}lower-frequency", f"{_OPENCONFIG}wavelength-router", "wavelength-router/media-channels"),
    ("channel", "{*}index", f"{_OPENCONFIG}terminal-device", "terminal-device/logical-channels"),
    ("mode", "{*}mode-id", f"{_OPENCONFIG}terminal-device", "terminal-device/operational-modes"),
    ("mode-descriptor", ".", f"{_OPENCONFIG}openconfig-terminal-device-properties", "operational-modes"),
    ("interface", "{*}config", f"{_OPENCONFIG}interfaces", "interfaces"),
    ("interface", "{*}state", f"{_OPENCONFIG}interfaces", "interfaces"),
    ("interface", "{*}supporting-circuit-pack-name", f"{_OPENROADM}device", "org-openroadm-device"),
    ("interface", "{*}administrative-state", f"{_OPENROADM}device", "org-openroadm-device"),
    *((name, ".", f"{_OPENROADM}device", "org-openroadm-device") for name in _OPENROADM_PARTS),
    ("current-pm-entry", ".", f"{_OPENROADM}pm", "current-pm-list"),
)


def load_saved(path: Path) -> etree._Element:
    """One element around the top-level nodes of a file."""
    return read_saved(path).data


def read_saved(path: Path) -> SavedReply:
    """A file of top-level nodes: bare, in wrappers, in the replies of a whole session, or in a record of ours.

    Entries that were cut out of their list, such as bare `<component>` elements, are put back under their parent.
    """
    document, flaws = _parse(path)
    if (record := document.find(RECORD)) is not None:
        return read_record(record, str(path))
    for error in reported_errors(document)[:1]:
        tag, message = ((error.findtext(f"{{*}}error-{part}") or "").strip() for part in ("tag", "message"))
        reason = f"{tag!r}" + f": {' '.join(message.split())}" * bool(message)
        raise InputError(f"{path}, line {error.sourceline}: the device answered with the error {reason}")
    nodes: dict[str, str] = {}
    orphans: list[tuple[etree._Element, str, str]] = []
    for node in _top_nodes(document, path):
        if parent := _parent_of(node):
            orphans.append((node, *parent))
            continue
        if str(node.tag) in nodes:
            name = etree.QName(node).localname
            raise InputError(f"{path}, line {node.sourceline}: a second {name}; save one reply of one device to a file")
        # As text, a node takes its ancestors' prefixes along, which its identities may need.
        nodes[str(node.tag)] = etree.tostring(node, encoding="unicode", with_tail=False)
    saved = _wrapped("".join(nodes.values()))
    for orphan in orphans:
        _adopt(saved, *orphan)
    notes = [f"line {flaw.line} has {flaw}; the rest was read" for flaw in flaws[:_MOST_NOTES]]
    return SavedReply(saved, notes + [f"it has more such flaws than these {_MOST_NOTES}"] * (len(flaws) > _MOST_NOTES))


def _parent_of(node: etree._Element) -> tuple[str, str] | None:
    """The namespace and path of the evident parent of a node that cannot be at the top."""
    tag = etree.QName(node)
    for name, inside, namespace, parent in _PARENTS:
        if name == tag.localname and tag.namespace in (None, _NETCONF, namespace) and node.find(inside) is not None:
            return namespace, parent
    return None


def _adopt(parent: etree._Element, node: etree._Element, namespace: str, path: str) -> None:
    for name in path.split("/"):
        if (found := parent.find(f"{{*}}{name}")) is None:
            parent.append(found := _wrapped(f'<{name} xmlns="{namespace}"/>')[0])
        parent = found
    # By way of text, so that whatever named no namespace of its own is now in the parent's.
    xml = etree.tostring(node, encoding="unicode", with_tail=False).replace(f' xmlns="{_NETCONF}"', "", 1)
    parent.append(_wrapped(f'<parent xmlns="{namespace}">{xml}</parent>')[0][0])


def capabilities_in(saved: etree._Element) -> list[str]:
    """The URIs of the device's hello, if the data has them."""
    return [(each.text or "").strip() for each in saved.iterfind("{*}netconf-state/{*}capabilities/{*}capability")]


def openroadm_release(saved: etree._Element, path: Path) -> str | None:
    """`2.2.1` or `7.1`; None for other data. The version that a device states can be wrong, so its nodes come first."""
    if (device := saved.find("{*}org-openroadm-device")) is None:
        return None
    if advertised := re.search(r"module=org-openroadm-device&revision=([0-9-]+)", " ".join(capabilities_in(saved))):
        if advertised[1] < "2018":
            raise InputError(f"{path}: its device module of {advertised[1]} is OpenROADM 1.2.1, which is not supported")
        return "2.2.1" if advertised[1] < "2019" else "7.1"
    stated = (device.findtext("{*}info/{*}openroadm-version") or "").strip()
    if stated.startswith("1."):
        raise InputError(f"{path}: OpenROADM {stated} is neither release 2.2.1 nor 7.1 or later")
    if (telling := next(device.iter(*(f"{{*}}{name}" for name in _ONLY_IN_1_2_1)), None)) is not None:
        raise InputError(
            f"{path}: its node {etree.QName(telling).localname} belongs to OpenROADM 1.2.1, which is not supported; "
            "releases 2.2.1, and 7.1 or later, are"
        )
    for release, names in _TELLING_NODES.items():
        if next(device.iter(*(f"{{*}}{name}" for name in names)), None) is not None:
            return release
    return "2.2.1" if stated.startswith("2.") else "7.1"


def _wrapped(xml: str) -> etree._Element:
    return parse(f"<saved>{xml}</saved>")


def _parse(path: Path) -> tuple[etree._Element, list[Flaw]]:
    content = read_bytes(path)
    declared = _DECLARED_ENCODING.match(content)
    xml = decode(content, str(path), declared[1].decode() if declared else None)
    if _END_OF_CHUNKS.search(xml):
        xml = _END_OF_CHUNKS.sub("", _CHUNK_HEADER.sub("", xml))
    flaws = []
    if banner := _BANNER.match(xml):
        xml, flaws = "\n" * banner[0].count("\n") + xml[banner.end() :], [Flaw("a banner before the hello")]
    xml = _BETWEEN_MESSAGES.sub("", xml)
    if "<!DOCTYPE" in xml:
        raise InputError(f"{path}: NETCONF allows no document type declaration, and XML entities are not read")
    with suppress(InputError, etree.XMLSyntaxError):
        return _checked(xml, path), flaws
    xml, mended = mend(xml)
    try:
        return _checked(xml, path), flaws + mended
    except InputError as error:
        if "not valid XML" not in str(error):
            raise
        raise InputError(f"{error}{_place_of_fault(xml)}") from None
    except etree.XMLSyntaxError as error:  # namespaces, which the check does not look at
        raise InputError(f"{path}: not valid XML: {error.msg}") from None


def _checked(xml: str, path: Path) -> etree._Element:
    check_xml(f"<saved>{xml}</saved>", str(path))
    return _wrapped(xml)


def _place_of_fault(xml: str) -> str:
    """A reply is often one long line, so the line alone does not say where."""
    try:
        _wrapped(xml)
    except etree.XMLSyntaxError as error:
        return path_at(f"<saved>{xml}", *error.position)
    return ""


def _top_nodes(wrapper: etree._Element, path: Path) -> Iterator[etree._Element]:
    for element in wrapper:
        name = etree.QName(element)
        if name.localname in _WRAPPERS:
            yield from _top_nodes(element, path)
        elif name.localname in _NOT_DATA:
            continue
        elif (name.namespace or "").startswith(UNDECLARED):  # so nothing says to which model it belongs
            cause = f"not valid XML: Namespace prefix {element.prefix} on {name.localname} is not defined"
            raise InputError(f"{path}, line {element.sourceline}: {cause}")
        else:
            yield element
