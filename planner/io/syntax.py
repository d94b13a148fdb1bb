"""JSON and YAML text to plain data, within the limits. No message quotes the text: it may hold a password."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from tightwave.planner.io.limits import MAX_DEPTH, MAX_VALUES
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.problems import SECRET_KEYS, Place

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_DECIMAL = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+][0-9]+)?")
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_TOO_MANY = f"more than the limit of {MAX_VALUES:,} values"
_QUOTE_IT = "if it is text, put it in quotes"
_LONGEST_TEXT_TO_LOCATE_IN = 4 << 20


def parse_json(text: str, source: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping = dict(pairs)
        if len(mapping) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{source}{_line_of_repeated_key(text)}: the key {key!r} is given twice")
        return mapping

    try:
        data = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        place = f"{source}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {_json_cause(error)}") from None
    except RecursionError:
        raise InputError(f"{source}: {_TOO_DEEP}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{source}: a number has too many digits") from None
    _check_extent(data, source)
    return data


def _json_cause(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :].lstrip()
    if not after:
        return "the file ends too early"
    if after.startswith(("//", "/*", "#")):
        return "JSON has no comments; remove this one, or use YAML"
    if before.endswith(",") and after.startswith(("]", "}")):
        return "a comma comes before the closing bracket"
    if after.startswith(("'", "“", "”", "‘")):
        return "text must be in straight double quotes"
    return error.msg[0].lower() + error.msg[1:].removesuffix(" at").removesuffix(" starting")


def _check_extent(data: Any, source: str) -> None:
    level, count = [data], 0
    for _ in range(MAX_DEPTH + 1):
        containers = [item for item in level if isinstance(item, dict | list)]
        if not containers:
            return
        count += sum(len(item) * (2 if isinstance(item, dict) else 1) for item in containers)
        if count > MAX_VALUES:
            raise InputError(f"{source}: {_TOO_MANY}")
        level = [child for item in containers for child in (item.values() if isinstance(item, dict) else item)]
    raise InputError(f"{source}: {_TOO_DEEP}")


def _line_of_repeated_key(text: str) -> str:
    try:
        _YamlBuilder().build(text)
    except _Refusal as refusal:
        return f", line {refusal.line}"
    except yaml.YAMLError:
        pass
    return ""


def parse_yaml(text: str, source: str) -> Any:
    """A bare word becomes a number only if the number is spelt the same, so `NO`, `007` and `1e3` stay as typed.

    The model that reads the data turns such text into a number or a truth value where it wants one.
    """
    try:
        data = _YamlBuilder().build(text)
    except _Refusal as refusal:
        raise InputError(f"{source}, line {refusal.line}: {refusal.cause}") from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"{source}, line {mark.line + 1}, column {mark.column + 1}" if mark else source
        raise InputError(f"{place}: not valid YAML: {_yaml_cause(error, text)}") from None
    except yaml.YAMLError:
        raise InputError(f"{source}: not valid YAML: it holds a control character") from None
    _check_extent(data, source)  # aliases can nest deeper than the text does
    return data


def _yaml_cause(error: yaml.MarkedYAMLError, text: str) -> str:
    line = error.problem_mark.line if error.problem_mark else 0
    nearby = "\n".join(text.split("\n")[max(0, line - 1) : line + 1])
    if re.search(r"^ *\t", nearby, re.MULTILINE):
        return "indent with spaces, not tabs"
    if re.search(r"(^ *|[:-])\xa0", nearby, re.MULTILINE):
        return "there is a no-break space here or on the line above; type a plain one"
    # Without libyaml, the parser quotes what it found.
    return re.sub(r", but (got|found) .*|(?<=character|ag handle) ['\"].*['\"]", "", error.problem or "")


def _bare_value(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text) and repr(float(text)) == text:
        return float(text)
    return _CONSTANTS.get(text, text)


@dataclass
class _Refusal(Exception):
    line: int
    cause: str


@dataclass(slots=True)
class _Open:
    """A list or mapping whose end has not come yet."""

    value: Any
    anchor: str | None = None
    count_before: int = 0
    key: str | None = None
    merging: bool = False
    merged: dict[str, Any] = field(default_factory=dict)


class _YamlBuilder:
    """Builds data from the parser's events, so that a limit strikes before the memory is spent."""

    def __init__(self) -> None:
        self._open = [_Open([])]
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0
        self._line = 1

    def build(self, text: str) -> Any:
        for event in yaml.parse(text, _Loader):
            self._line = event.start_mark.line + 1 if event.start_mark else self._line
            if isinstance(event, yaml.NodeEvent):
                self._begin(event)
            elif isinstance(event, yaml.CollectionEndEvent):
                done = self._open.pop()
                self._add(done.merged | done.value if done.merged else done.value, done.anchor, done.count_before)
        documents = [document for document in self._open[0].value if document is not None]
        if len(documents) > 1:
            raise _Refusal(self._line, "the file holds several YAML documents, and one is needed")
        return documents[0] if documents else None

    def _begin(self, event: Any) -> None:
        before = self._count
        self._count += 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _Refusal(self._line, f"a value that starts with * must name an earlier anchor; {_QUOTE_IT}")
            value, size = self._anchors[event.anchor]
            self._count = before + size
            self._add(value, None, before)
        elif event.tag and not re.fullmatch(r"tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)", event.tag):
            raise _Refusal(self._line, f"a value that starts with ! is a YAML tag, which is not read; {_QUOTE_IT}")
        elif isinstance(event, yaml.ScalarEvent):
            self._add(self._scalar(event), event.anchor, before)
        elif len(self._open) > MAX_DEPTH:
            raise _Refusal(self._line, _TOO_DEEP)
        else:
            self._open.append(_Open({} if isinstance(event, yaml.MappingStartEvent) else [], event.anchor, before))

    def _scalar(self, event: Any) -> Any:
        parent = self._open[-1]
        is_key = isinstance(parent.value, dict) and parent.key is None
        parent.merging = (event.value == "<<" and not event.style) if is_key else parent.merging
        if is_key or event.style or event.tag == "tag:yaml.org,2002:str":
            return event.value
        if parent.key in SECRET_KEYS and not event.value:
            raise _Refusal(self._line, f"{parent.key} is empty; if it starts with # or &, put it in quotes")
        value = _bare_value(event.value)
        return event.value if parent.key in SECRET_KEYS and value is not None else value

    def _add(self, value: Any, anchor: str | None, count_before: int) -> None:
        if self._count > MAX_VALUES:
            raise _Refusal(self._line, f"{_TOO_MANY}, counting what aliases stand for")
        if anchor:
            self._anchors[anchor] = value, self._count - count_before
        parent = self._open[-1]
        if isinstance(parent.value, list):
            parent.value.append(value)
        elif parent.key is None:
            if not isinstance(value, str):
                raise _Refusal(self._line, f"a key must be a plain word, not a list or mapping; {_QUOTE_IT}")
            if value in parent.value:
                raise _Refusal(self._line, f"the key {value!r} is given twice")
            parent.key = value
        else:
            if parent.merging:
                self._merge(parent, value)
            else:
                parent.value[parent.key] = value
            parent.key, parent.merging = None, False

    def _merge(self, parent: _Open, value: Any) -> None:
        for mapping in value if isinstance(value, list) else [value]:
            if not isinstance(mapping, dict):
                raise _Refusal(self._line, "<< must merge a mapping or a list of mappings")
            parent.merged = mapping | parent.merged


def lines_of(text: str, places: Sequence[Place]) -> list[int | None]:
    """The line of each place, or of the nearest thing around it, in text that has been parsed before."""
    try:
        root = yaml.compose(text, _Loader) if len(text) <= _LONGEST_TEXT_TO_LOCATE_IN else None
    except yaml.YAMLError:  # a little valid JSON is not valid YAML
        root = None
    return [_line_of(root, place) for place in places]


def _line_of(node: Any, place: Place) -> int | None:
    line = None
    for step in place:
        if isinstance(node, yaml.SequenceNode) and isinstance(step, int) and step < len(node.value):
            start = node = node.value[step]
        elif isinstance(node, yaml.MappingNode) and (entries := [each for each in node.value if each[0].value == step]):
            start, node = entries[0]
        else:
            break
        line = start.start_mark.line + 1
    return line
