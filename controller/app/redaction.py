"""Taking secrets out of what a device said. It works on the text, so that it works on XML that is broken, too."""

import functools
import re
from collections.abc import Iterable
from xml.sax.saxutils import escape

REMOVED = "REMOVED"

_WORDS = (
    r"passw|passphrase|passcode|pwd|secret|communit|token|credential|psk|hash|cookie|(?:api|auth|priv|private)-?key"
)
_SECRET_NAME = re.compile(
    rf"{_WORDS}|(?:^|[-_.])(?:keys?|keystore|keychains?|pass|pin|md5|salt|users?|username|login|aaa|snmp\w*)(?:$|[-_.])",
    re.IGNORECASE,
)
_HARMLESS_NAME = re.compile(r"(?:^|-)(?:pass-(?:through|band)|(?:band|by|low|high)-pass|user-(?:description|label))")
_START = re.compile(r"<((?:[\w.-]+:)?([\w.-]+))(?:\s[^<>]*)?(?<!/)>")
_NAMED_VALUE = re.compile(r"<(?:[\w.-]+:)?(?:name|id|type)(?:\s[^<>]*)?>([^<]*)</")
_VALUE = re.compile(r"(<(?:[\w.-]+:)?(?:[\w.-]+-)?value(?:\s[^<>]*)?(?<!/)>)\s*+(?!<[\w/]).+?(?=</|\Z)", re.DOTALL)
_TAG = re.compile(r"<(/?)[\w.:-]+(?:\s[^<>]*)?(?<!/)>")
_MARKUP = re.compile(r"""(</?[\w.:-]+(?:\s+[\w.:-]+\s*=\s*(?:"[^"]*"|'[^']*'))*\s*/?>)""")
_ATTRIBUTE = re.compile(r"""([\w.:-]+)\s*=\s*("[^"]*"|'[^']*')""")
_IN_TEXT = re.compile(
    r"-----BEGIN [A-Z0-9 ]+-----.*?(?:-----END [A-Z0-9 ]+-----|\Z)"  # PEM
    r"|(?<![\w$])\$[0-9a-z]{1,12}\$[^\s<\"']+"  # crypt, and its imitations
    r"|\bAAAA[A-Za-z0-9+/]{30,}=*"  # an SSH key
    r"|\beyJ[\w-]+\.[\w-]+\.[\w-]*"  # a JSON web token
    r"|(?<=://)[^\s/@<]+(?=@)",  # the login in a URL
    re.DOTALL,
)
_ANNOUNCED = re.compile(
    r"""\b((?:pass(?:word|wd|phrase)|pwd|secret|community|token|bearer|psk|key(?:-string)?(?=\s*[:=]))["']?"""
    r"""(?:\s*[:=]\s*|\s+(?:is\s+|[0-9]\s+)?))(?:"[^"]*"|'[^']*'|(?:(?!-->|\]\]>)[^\s<])+)""",
    re.IGNORECASE,
)
_LONG_PASSWORD = 12


def without_secrets(xml: str, username: str, passwords: Iterable[str]) -> str:
    """Secrets are told by the name of what holds them, by their look, or by being our own login."""
    own = "|".join([*(_pattern(each, _is_distinct(each)) for each in passwords if each), _pattern(username, False)])
    login = re.compile(own)

    def clean(text: str) -> str:
        return _ANNOUNCED.sub(rf"\1{REMOVED}", _IN_TEXT.sub(REMOVED, login.sub(REMOVED, text)))

    def clean_attribute(found: re.Match[str]) -> str:
        name, quote, value = found[1], found[2][0], found[2][1:-1]
        if name.startswith("xmlns"):
            return found[0]
        return f"{name}={quote}{REMOVED if _is_secret(name) else clean(value)}{quote}"

    # A password with a bare < in it would be cut in two by what follows.
    for password in passwords:
        xml = xml.replace(password, REMOVED) if "<" in password and len(password) > 3 else xml
    parts = _MARKUP.split(_without_named_values(_without_secret_elements(xml)))
    parts[::2] = [clean(text) if text.strip() else text for text in parts[::2]]
    parts[1::2] = [_ATTRIBUTE.sub(clean_attribute, tag) if "=" in tag else tag for tag in parts[1::2]]
    return "".join(parts)


def _is_distinct(password: str) -> bool:
    """A password such as `admin` is also a part of harmless names, such as `admin-state`."""
    return len(password) >= _LONG_PASSWORD or (len(password) > 5 and not (password.isalpha() or password.isdigit()))


def _pattern(word: str, anywhere: bool) -> str:
    forms = (escape(word, {'"': "&quot;", "'": "&apos;"}), escape(word), word)
    either = "|".join(map(re.escape, dict.fromkeys(forms)))
    return either if anywhere else rf"(?<![\w/.-])(?:{either})(?![\w/-]|[.:]\w)"


@functools.lru_cache(maxsize=4096)
def _is_secret(name: str) -> bool:
    dashed = re.sub(r"(?<=[a-z])(?=[A-Z])|[\s:]+", "-", name.strip())
    return bool(_SECRET_NAME.search(dashed)) and not _HARMLESS_NAME.search(dashed.lower())


def _end_of(xml: str, start: int, tags: re.Pattern[str]) -> int:
    """Where the element that is open at `start` is closed by one of these tags; the end of the text if it never is."""
    depth = 1
    for tag in tags.finditer(xml, start):
        if not (depth := depth + (-1 if tag[1] else 1)):
            return tag.start()
    return len(xml)


def _without_secret_elements(xml: str) -> str:
    kept, offset = [], 0
    while start := _START.search(xml, offset):
        kept.append(xml[offset : start.end()])
        offset = start.end()
        if _is_secret(start[2]):
            offset = _end_of(xml, offset, re.compile(rf"<(/?){re.escape(start[1])}(?:\s[^<>]*)?(?<!/)>"))
            kept.append(REMOVED)
    return "".join(kept) + xml[offset:]


def _without_named_values(xml: str) -> str:
    """For lists of names and values, such as a component's properties, where the name says what the value is."""
    for named in reversed([found for found in _NAMED_VALUE.finditer(xml) if _is_secret(found[1])]):
        start = xml.find(">", named.end()) + 1 or len(xml)
        end = _end_of(xml, start, _TAG)
        xml = xml[:start] + _VALUE.sub(rf"\1{REMOVED}", xml[start:end]) + xml[end:]
    return xml
