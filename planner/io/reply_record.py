"""The file in which `inspect --save-replies` keeps all that one device answered.

It is always well-formed XML. A message that is not is kept as a JSON string, which can hold any character.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from lxml import etree

from tightwave.planner.io.damaged_xml import DamageError, flaw_notes, parse, read_hello, read_reply, reported_errors
from tightwave.planner.io.limits import check_xml
from tightwave.planner.model.errors import InputError

RECORD = "saved-replies"

_MONITORING = "urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"
_KEY = re.compile(r"(^|-)(name|index|id|identifier|number|type|extension|instance|location|direction|granularity)$")


@dataclass
class SavedReply:
    data: etree._Element
    """One element around the top-level nodes."""
    notes: list[str] = field(default_factory=list)
    """What was wrong with the XML, and was read past."""
    is_record: bool = False
    entry: dict[str, Any] = field(default_factory=dict)
    mode_tables: list[Any] = field(default_factory=list)
    """What the inventory said of the device, other than how to reach it. Only a record has these two."""


def record_text(messages: Iterable[tuple[str, str]], entry: Mapping[str, Any], mode_tables: list[Any]) -> str:
    """`messages` are pairs of an operation, or `hello`, and the text that came in answer."""
    inventory = escape(json.dumps({"entry": entry, "mode_tables": mode_tables}))
    lines = [f'<{RECORD} format="1">', f"<inventory>{inventory}</inventory>"]
    for operation, text in messages:
        xml = re.sub(r"\A<\?xml\s[^>]*>\s*", "", text)
        content = xml if _is_one_element(xml) else escape(json.dumps(text))
        lines.append(f"<message to={quoteattr(operation)}>{content}</message>")
    return "\n".join([*lines, f"</{RECORD}>\n"])


def _is_one_element(xml: str) -> bool:
    try:
        return len(parse(f"<message>{xml}</message>")) == 1 and parse(xml) is not None
    except etree.XMLSyntaxError:
        return False


def read_record(record: etree._Element, source: str) -> SavedReply:
    """The replies joined into one datastore. A damaged one fails as it did when the device sent it."""
    saved = SavedReply(etree.Element("saved"), is_record=True)
    refusals = []
    for element in record:
        place, operation = f"{source}, line {element.sourceline}", element.get("to", "")
        try:
            if element.tag == "inventory":
                inventory = json.loads(element.text or "")
                saved.entry, saved.mode_tables = dict(inventory["entry"]), list(inventory["mode_tables"])
            elif refusal := _add_message(saved, operation, _message_text(element), place):
                refusals.append(f"{place}: the device answered {operation} with the error {refusal!r}")
        except DamageError as error:
            what = "the hello" if operation == "hello" else f"the reply to {operation}"
            raise InputError(f"{place}: {what} is {error}") from None
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, RecursionError):
            raise InputError(f"{place}: this is not as `inspect --save-replies` wrote it") from None
    if refusals and all(etree.QName(node).namespace == _MONITORING for node in saved.data):
        raise InputError(refusals[0])
    saved.notes = list(dict.fromkeys(saved.notes))
    return saved


def _message_text(element: etree._Element) -> str:
    if len(element):
        return etree.tostring(element[0], encoding="unicode", with_tail=False)
    return str(json.loads(element.text or ""))


def _add_message(saved: SavedReply, operation: str, text: str, place: str) -> str | None:
    """Returns the error's tag if the message is a refusal."""
    if operation == "hello":
        hello, flaws = read_hello(text)
        saved.notes += flaw_notes("hello", flaws)
        uris = [each.text or "" for each in parse(hello).iter("{*}capability")] if hello else []
        listed = "".join(f"<capability>{escape(uri.strip())}</capability>" for uri in uris)
        state = f'<netconf-state xmlns="{_MONITORING}"><capabilities>{listed}</capabilities></netconf-state>'
        _merge(saved.data, parse(f"<data>{state * bool(uris)}</data>"))
        return None
    if re.search(r"\A\s*(<\?.*?\?>\s*)?<([\w.-]+:)?notification\b", text):
        return None
    reply, flaws = read_reply(text, operation)
    check_xml(etree.tostring(reply), place)
    saved.notes += flaw_notes("reply", flaws)
    if errors := reported_errors(reply):
        return (errors[0].findtext("{*}error-tag") or "").strip() or "unknown"
    if operation in ("get", "get-config"):
        _merge(saved.data, next(reply.iterchildren("{*}data"), etree.Element("data")))
    else:  # a driver's own request, whose output it reads under the request's name
        name = operation.rpartition(":")[2]
        _merge(etree.SubElement(saved.data, name) if (found := saved.data.find(name)) is None else found, reply)
    return None


def _keys(element: etree._Element) -> dict[str, str]:
    """Without a schema, the leaves that may be a list entry's keys are told by their names."""
    leaves = (leaf for leaf in element if not len(leaf))
    return {
        name: (leaf.text or "").strip()
        for leaf in leaves
        if _KEY.search(name := etree.QName(leaf).localname) or name == "lower-frequency"
    }


def _merge(into: etree._Element, other: etree._Element) -> None:
    """Add what a later reply has and the earlier ones lack. Where they differ, as readings do, the earlier holds."""
    present: dict[str, list[tuple[dict[str, str], etree._Element]]] = defaultdict(list)
    for child in into:
        present[str(child.tag)].append((_keys(child), child))
    for child in other:
        keys = _keys(child)
        same = (
            old
            for old_keys, old in present[str(child.tag)]
            if all(old_keys.get(name, value) == value for name, value in keys.items())
        )
        if (match := next(same, None)) is not None:
            _merge(match, child)
        else:  # by way of text, so that it takes its ancestors' prefixes along
            into.append(parse(etree.tostring(child, encoding="unicode", with_tail=False)))
