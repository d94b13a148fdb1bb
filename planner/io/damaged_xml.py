"""Reading the XML of devices that do not escape their text, or print other things around it.

Only text and namespaces are mended, never structure: a reply that is cut short, or whose tags do not match, would pass
for a device that holds less than it does. A character that XML cannot hold becomes U+FFFD and its code in two
hexadecimal digits. That loses nothing, and lets whoever is about to write such a text back see that it is a stand-in.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from urllib.parse import quote
from xml.sax.saxutils import escape

from lxml import etree

STAND_IN = re.compile("\ufffd[0-9A-F]{2}")
UNDECLARED = "urn:undeclared:"
"""With a prefix after it, the namespace that the prefix gets if nothing declares it."""

_NAME = r"[^\W\d][\w.:-]*+"
_ATTRIBUTES = r"""(?:\s+[\w.:-]+\s*=\s*(?:"[^"]*"|'[^']*'))*+\s*"""
_VERBATIM = r"<!\[CDATA\[.*?(?:\]\]>|\Z)|<!--.*?(?:-->|\Z)|<\?[^<>]*\?>"
_TAG = re.compile(rf"{_VERBATIM}|<(?P<end>/?)(?P<name>{_NAME})(?P<attributes>{_ATTRIBUTES})(?P<empty>/?)>", re.DOTALL)
_ILLEGAL = re.compile("\x00+|[\x01-\x08\x0b\x0c\x0e-\x1f\udc80-\udcff\ufffe\uffff]")
_UNESCAPED = re.compile(r"&#x0*([0-9a-fA-F]{1,6});|&#0*([0-9]{1,7});|&(?!(?:amp|lt|gt|quot|apos);)|<|\]\]>")
_FREE_TEXT = re.compile(r"(?:^|[:-])(?:description|comment|label|circuit-id|text|message)$")
_KEY = re.compile(r"(?:^|[:-])(?:name|index|id|number)$")
_ATTRIBUTE = re.compile(r"""([\w.:-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
_DECLARATION = re.compile(r"\A<\?xml\s[^>]*\?>")
_HARMLESS = re.compile(r"(?:\s+|\ufeff|<!--.*?-->|<\?.*?\?>)*+", re.DOTALL)
_WRAPPERS = ("saved", "rpc-reply", "data")
_MOST_NOTES = 10
_MOST_STEPS = 12
_LONGEST_FREE_TEXT = 4096
_END_OF_TEXT = re.compile(r"\s*\Z")


@dataclass(frozen=True, slots=True)
class Flaw:
    what: str
    path: str = ""
    """Such as `components/component[och-1]/state/description`. Empty for what lies outside the data."""
    line: int = 1

    def __str__(self) -> str:
        return f"{self.what} at {self.path}" if self.path else self.what


class DamageError(Exception):
    """XML that cannot be mended. The message reads on from "the reply is", and gives the place."""


def text_of(message: bytes) -> str:
    """Bytes that are not UTF-8 are kept, as Python keeps them in file names, until `mend` deals with them."""
    return message.decode(errors="surrogateescape")


def parse(xml: str) -> etree._Element:
    """Strictly. The text is decoded already, whatever its declaration says."""
    parser = etree.XMLParser(huge_tree=True, resolve_entities=False, remove_comments=True, remove_pis=True)
    return etree.fromstring(_DECLARATION.sub("", xml, 1).encode(errors="surrogateescape"), parser)


def _read_message(xml: str, root: str) -> tuple[etree._Element, list[Flaw]]:
    """One NETCONF message whose outer element has this name, and what had to be mended in it."""
    flaws: list[Flaw] = []
    try:
        element = parse(xml)
    except etree.XMLSyntaxError:
        xml, flaws = _without_surroundings(xml, root)
        xml, mended = mend(xml)
        flaws += mended
        try:
            element = parse(xml)
        except etree.XMLSyntaxError as error:
            line, column = error.position
            cause = re.sub(r", line \d+, column \d+$", "", error.msg).partition("\n")[0]
            place = f"line {line}, column {column}{path_at(xml, line, column)}"
            raise DamageError(f"not well-formed XML at {place}: {cause}") from None
    if element.getroottree().docinfo.doctype:
        raise DamageError("XML with a document type declaration, which NETCONF does not allow")
    if (name := etree.QName(element).localname) != root:
        raise DamageError(f"not NETCONF: it starts with <{name}> at line {element.sourceline}, and not with <{root}>")
    return element, flaws


def read_reply(message: str, operation: str) -> tuple[etree._Element, list[Flaw]]:
    """An `<rpc-reply>`. One to a `get` that has other things in place of data must not pass for an empty datastore."""
    reply, flaws = _read_message(message, "rpc-reply")
    if operation in ("get", "get-config") and not reported_errors(reply):
        data = reply.find("{*}data")
        holder = reply if data is None else data
        names = {etree.QName(child).localname for child in holder} - {"ok", "rpc-error"}
        if data is None and names:
            raise DamageError(f"not NETCONF: it has <{min(names)}> in place of <data>, from line {reply.sourceline}")
        if not names and (holder.text or "").strip():
            raise DamageError(f"not NETCONF: it has plain text in place of data, from line {holder.sourceline}")
    return reply, flaws


def reported_errors(reply: etree._Element) -> list[etree._Element]:
    """Each `<rpc-error>` that is more than a warning. Some devices put one inside a result, or amid the data."""
    errors = reply.iter("{*}rpc-error")
    return [error for error in errors if (error.findtext("{*}error-severity") or "").strip() != "warning"]


def flaw_notes(message: str, flaws: list[Flaw]) -> list[str]:
    """Sentences for a user on the flaws of a `hello` or a `reply`. A flaw that is everywhere gets only a few."""
    notes = [f"its {message} has {flaw}; the rest was read" for flaw in flaws[:_MOST_NOTES]]
    return notes + [f"its {message} has more such flaws than these {_MOST_NOTES}"] * (len(flaws) > _MOST_NOTES)


def read_hello(message: str) -> tuple[str | None, list[Flaw]]:
    """A hello that any parser takes, or None if the message is only a banner, with no hello in it."""
    if not re.search(r"<(?:[\w.-]+:)?hello[\s>]", message):
        return None, [Flaw("a banner before it")] * bool(message)
    hello, flaws = _read_message(message, "hello")
    for capabilities in hello.iterchildren("{*}capabilities"):
        capabilities[:] = [each for each in capabilities if (each.text or "").strip()]
    # An unescaped & in a module's URI is common, and its meaning is plain.
    return etree.tostring(hello, encoding="unicode"), [flaw for flaw in flaws if flaw.what != "a bare &"]


def mend(xml: str) -> tuple[str, list[Flaw]]:
    """The text with its lines where they were, and its flaws in their order. It may still not be well-formed."""
    mender = _Mender(xml)
    return "".join(mender.pieces()), mender.flaws()


def path_at(xml: str, line: int, column: int) -> str:
    """The element that is open at a position, as the end of a phrase: `, in a/b[key]/c`. Empty if there is none."""
    lines = xml.split("\n", line)[:line]
    mender = _Mender("\n".join([*lines[:-1], lines[-1][: max(column - 2, 0)]]))
    for _ in mender.pieces():
        pass
    return f", in {path}" if (path := _path(mender.open_elements)) else ""


def _without_surroundings(xml: str, root: str) -> tuple[str, list[Flaw]]:
    if (start := re.search(rf"<((?:[\w.-]+:)?{root})(?=[\s>/])", xml)) is None:
        raise DamageError(f"not NETCONF: there is no <{root}> in its {len(xml):,} characters, from line 1 on")
    before, xml, after = xml[: start.start()], xml[start.start() :], ""
    if ends := list(re.finditer(rf"</{re.escape(start[1])}\s*>", xml)):
        xml, after = xml[: ends[-1].end()], xml[ends[-1].end() :]
    around = (("a banner before it", before), ("stray text after it", after))
    return "\n" * before.count("\n") + xml, [Flaw(what) for what, text in around if not _HARMLESS.fullmatch(text)]


@dataclass(slots=True)
class _Open:
    name: str
    key: str = ""


def _path(elements: list[_Open]) -> str:
    steps = ((each.name.rpartition(":")[2], each.key) for each in elements[-_MOST_STEPS:])
    return "/".join(f"{name}[{key}]" if key else name for name, key in steps if name not in _WRAPPERS)


@functools.lru_cache(maxsize=1024)
def _is_uri(namespace: str) -> bool:
    try:
        parse(f'<a xmlns="{namespace}"/>')
    except etree.XMLSyntaxError:
        return False
    return True


class _Mender:
    """One pass over the tags of a text. Whatever lies between them is text, however it looks."""

    def __init__(self, xml: str) -> None:
        self._xml = xml
        self._declared = {"xml", "xmlns", *re.findall(r"xmlns:([\w.-]+)\s*=", xml)}
        self._offset = 0
        self._found: list[tuple[str, list[_Open], int]] = []
        self.open_elements: list[_Open] = []

    def flaws(self) -> list[Flaw]:
        """Only now, since the key of an entry may come after a flaw in it."""
        flaws: dict[tuple[str, str], Flaw] = {}
        line, counted = 1, 0
        for what, elements, offset in self._found:
            line, counted = line + self._xml.count("\n", counted, offset), offset
            flaws.setdefault((what, path := _path(elements)), Flaw(what, path, line))
        return list(flaws.values())

    def pieces(self) -> Iterator[str]:
        xml, elements = self._xml, self.open_elements
        for tag in _TAG.finditer(xml):
            if tag.start() < self._offset:
                continue
            yield (text := self._text(xml[self._offset : tag.start()]))
            self._offset = tag.start()
            if (name := tag["name"]) is None:
                yield _ILLEGAL.sub(self._stand_in, tag[0])
            elif tag["end"]:
                yield tag[0]
                if elements and elements[-1].name == name:
                    elements.pop()
                    if elements and not elements[-1].key and _KEY.search(name) and self._is_entry(elements[-1]):
                        elements[-1].key = text.strip()[:60]
            else:
                elements.append(_Open(name))
                yield f"<{name}{self._attributes(name, tag['attributes'])}{tag['empty']}>"
                if tag["empty"]:
                    elements.pop()
            self._offset = tag.end()
            if name and not (tag["end"] or tag["empty"]) and _FREE_TEXT.search(name):
                yield self._free_text(name)
        yield self._text(xml[self._offset :])

    @staticmethod
    def _is_entry(element: _Open) -> bool:
        return element.name.rpartition(":")[2] not in ("config", "state", "info", "hello")

    def _note(self, what: str) -> None:
        if not self._found or self._found[-1][::2] != (what, self._offset):
            self._found.append((what, self.open_elements[-_MOST_STEPS:], self._offset))

    def _free_text(self, name: str) -> str:
        """In a description, something like `<spare>` is text. Anything with a closing tag in it may be structure."""
        end = self._xml.find("</", self._offset, self._offset + _LONGEST_FREE_TEXT)
        content = self._xml[self._offset : max(end, 0)]
        if not self._xml.startswith(f"</{name}>", end) or re.search(r"<[!?]|/>", content):
            return ""
        text, self._offset = self._text(content), end
        return text

    def _text(self, text: str) -> str:
        return text and _ILLEGAL.sub(self._stand_in, _UNESCAPED.sub(self._escaped, text))

    def _escaped(self, found: re.Match[str]) -> str:
        if found[1] or found[2]:
            code = int(found[1], 16) if found[1] else int(found[2])
            if code < 0x20 and chr(code) not in "\t\n\r":
                self._note(f"the control character 0x{code:02X}")
                return f"\ufffd{code:02X}"
            if code < 0xD800 or 0xE000 <= code < 0xFFFE or 0x10000 <= code <= 0x10FFFF:
                return found[0]
        self._note(f"a bare {'&' if found[0][0] == '&' else found[0]}")
        return escape(found[0])

    def _stand_in(self, found: re.Match[str]) -> str:
        code = ord(found[0][0])
        self._note(f"the control character 0x{code:02X}" if code < 0x20 else "a byte that is not UTF-8")
        is_padding = code == 0 and _END_OF_TEXT.match(found.string, found.end())
        return "" if is_padding else f"\ufffd{code & 0xFF:02X}" * len(found[0])

    def _attributes(self, element: str, attributes: str) -> str:
        names = [element, *(found[1] for found in _ATTRIBUTE.finditer(attributes))]
        attributes = _ATTRIBUTE.sub(self._attribute, attributes)
        for prefix in sorted({name.partition(":")[0] for name in names if ":" in name} - self._declared):
            self._note(f"the undeclared prefix {prefix}")
            attributes += f' xmlns:{prefix}="{UNDECLARED}{quote(prefix)}"'
        return attributes

    def _attribute(self, found: re.Match[str]) -> str:
        name, value = found[1], self._text(found[2] or found[3] or "").replace('"', "&quot;")
        if name.partition(":")[0] == "xmlns" and (not _is_uri(value) or (name != "xmlns" and not value)):
            self._note("a namespace that is no URI")
            value = value.strip() if value.strip() and _is_uri(value.strip()) else f"urn:mended:{quote(value, '')}"
        return f'{name}="{value}"' + "\n" * (found[0].count("\n") - value.count("\n"))
