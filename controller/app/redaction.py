"""Taking secrets out of what a device said. It works on the text, so that it works on XML that is broken, too."""

import functools
import re
from collections.abc import Iterable
from xml.sax.saxutils import escape

REMOVED = "REMOVED"

_WORDS = (
    r"passw|passphrase|passcode|pwd|secret|communit|token|credential|psk|hash|cookie|(?:api|auth|priv|private)-?key"
)
_WHOLE_WORDS = r"keystore|keychains?|pass|pw|pin|cak|sak|md5|salt|users?|username|login|aaa|snmp\w*|authentication"
_SECRET_NAME = re.compile(rf"{_WORDS}|(?:keys?|(?:^|[-_.])(?:{_WHOLE_WORDS}))[0-9]*(?:$|[-_.])", re.IGNORECASE)
_HARMLESS_NAME = re.compile(r"(?:^|-)(?:pass-(?:through|band)|(?:band|by|low|high)-pass|user-(?:description|label))")
_START = re.compile(r"<((?:[\w.-]+:)?([\w.-]+))(?:\s[^<>]*)?(?<!/)>")
_NAME_OF_VALUE = re.compile(r"(?:name|key|\bid|\btype)$", re.IGNORECASE)
_VALUE = re.compile(r"(<[\w.:-]*[Vv]alue(?:\s[^<>]*)?(?<!/)>)\s*+(?!<[\w/]).+?(?=</|\Z)", re.DOTALL)
_TAG = re.compile(r"<(/?)([\w.:-]+)(?:\s[^<>]*)?(?<!/)>(?=([^<]*))")
_ENDS_TEXT = re.compile(r"(<|-->|\]\]>)")
_MARKUP = re.compile(r"""(</?[\w.:-]+(?:\s+[\w.:-]+\s*=\s*(?:"[^"]*"|'[^']*'))*\s*/?>)""")
_ATTRIBUTE = re.compile(r"""([\w.:-]+)\s*=\s*("[^"]*"|'[^']*')""")
_IN_TEXT = re.compile(
    r"-----BEGIN [A-Z0-9 ]+-----.*?(?:-----END [A-Z0-9 ]+-----|\Z)"  # PEM
    r"|(?<![\w$])\$[0-9a-z]{1,12}\$[^\s<\"']+"  # crypt, and its imitations
    r"|\bAAAA[A-Za-z0-9+/]{30,}=*"  # an SSH key
    r"|\beyJ[\w-]+\.[\w-]+\.[\w-]*"  # a JSON web token
    r"|(?<=://)(?:[^\s/<]+|[^\s/<:]+:[^\s<]+)(?=@)",  # the login in a URL
    re.DOTALL,
)
_ANNOUNCERS = (
    r"pass(?:word|wd|phrase|code)|pwd|secret|community|token|bearer|psk|credential|authorization|cookie|(?-i:Key)"
    r"|(?:(?<![a-z])|api|auth|priv|private|shared|access|license)key|(?<![a-z])(?:pw|cak|sak|md5)(?![a-z])"
)
_ANNOUNCED = re.compile(
    rf"""((?:{_ANNOUNCERS})(?:[\w-]{{0,30}}(?:\\?["']|&quot;|&apos;)?\s*[:=]\s*|(?:[-_][\w-]{{1,30}})?\s+)"""
    r"|\b(?:auth|priv)\s+(?=md5|sha|aes|3?des)|\bpass\s*=\s*)"
    # The rest of the line, since any number of words such as `encrypted` or `level 15` may come before the secret.
    r"""(?=[^\s<])(?:"[^"<]*"|'[^'<]*')?(?:(?!-->|\]\]>|<[!?/]).)*""",
    re.IGNORECASE,
)
_LONG_PASSWORD = 12


def without_secrets(xml: str, username: str, passwords: Iterable[str]) -> str:
    """Secrets are told by the name of what holds them, by their look, or by being our own login."""
    own = "|".join([*(_pattern(each, _is_distinct(each)) for each in passwords if each), _pattern(username, False)])
    login = re.compile(own)

    def clean(text: str) -> str:
        if "&lt;" in text:
            text = "".join(map(clean_escaped, _ENDS_TEXT.split(text)))
        return _ANNOUNCED.sub(rf"\1{REMOVED}", _IN_TEXT.sub(REMOVED, login.sub(REMOVED, text)))

    def clean_escaped(text: str) -> str:
        """XML that is quoted in a text, as in an error message."""
        if "&lt;" not in text:
            return text
        quoted = text.replace("&lt;", "<").replace("&gt;", ">")
        cleaned = _without_secret_elements(_without_named_values(quoted))
        return text if cleaned == quoted else cleaned.replace("<", "&lt;").replace(">", "&gt;")

    def clean_tag(tag: str) -> str:
        names_a_secret = _names_a_secret(tag)

        def clean_attribute(found: re.Match[str]) -> str:
            name, quote, value = found[1], found[2][0], found[2][1:-1]
            if name.startswith("xmlns"):
                return found[0]
            is_secret = _is_secret(name) or (names_a_secret and not _NAME_OF_VALUE.search(name))
            return f"{name}={quote}{REMOVED if is_secret else clean(value)}{quote}"

        return _ATTRIBUTE.sub(clean_attribute, tag)

    # A password with a bare < in it would be cut in two by what follows.
    for password in passwords:
        xml = xml.replace(password, REMOVED) if "<" in password and len(password) > 3 else xml
    parts = _MARKUP.split(_without_secret_elements(_without_named_values(xml)))
    parts[::2] = [clean(text) if text.strip() else text for text in parts[::2]]
    parts[1::2] = [clean_tag(tag) if "=" in tag else tag for tag in parts[1::2]]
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


def _names_a_secret(tag: str) -> bool:
    """As in `<param name="password">`."""
    return any(_NAME_OF_VALUE.search(name) and _is_secret(value[1:-1]) for name, value in _ATTRIBUTE.findall(tag))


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
        if _is_secret(start[2]) or ("=" in start[0] and _names_a_secret(start[0])):
            offset = _end_of(xml, offset, re.compile(rf"<(/?){re.escape(start[1])}(?:\s[^<>]*)?(?<!/)>"))
            kept.append(REMOVED)
    return "".join(kept) + xml[offset:]


def _without_named_values(xml: str) -> str:
    """For lists of names and values, such as a component's properties, where the name says what the value is."""
    starts, entries = [0], set[int]()  # where the content of each open element starts, and of each with such a name
    for tag in _TAG.finditer(xml):
        if not tag[1]:
            if _NAME_OF_VALUE.search(tag[2]) and _is_secret(tag[3]):
                entries.add(starts[-1])
            starts.append(tag.end())
        elif len(starts) > 1:
            starts.pop()
    for start in sorted(entries, reverse=True):
        end = _end_of(xml, start, _TAG)
        xml = xml[:start] + _VALUE.sub(rf"\1{REMOVED}", xml[start:end]) + xml[end:]
    return xml
