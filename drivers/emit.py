"""Strict writing of XML. Text is escaped here and nowhere else."""

from xml.sax.saxutils import escape

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"


def node(name: str, *children: str, xmlns: str | None = None, operation: str | None = None) -> str:
    attributes = (f' xmlns="{xmlns}"' if xmlns else "") + (f' nc:operation="{operation}"' if operation else "")
    return f"<{name}{attributes}>{''.join(children)}</{name}>"


def nest(path: str, *children: str, xmlns: str | None = None) -> str:
    """Containers along a path such as `source/config`, or nothing if they would be empty."""
    if not (content := "".join(children)):
        return ""
    outer, *inner = path.split("/")
    for name in reversed(inner):
        content = node(name, content)
    return node(outer, content, xmlns=xmlns)


def leaf(name: str, value: str | int | None) -> str:
    """Nothing if there is no value."""
    return "" if value is None else f"<{name}>{escape(str(value))}</{name}>"


def removed_leaf(name: str, present: str) -> str:
    """With its present value, since some servers check an empty one against the leaf's type."""
    return node(name, escape(present), operation="remove")


def identity_leaf(name: str, namespace: str, value: str) -> str:
    return f'<{name} xmlns:x="{namespace}">x:{value}</{name}>'


def select(*names: str) -> str:
    """Selection nodes of a subtree filter."""
    return "".join(f"<{name}/>" for name in names)


def decimal(value: float, digits: int) -> str:
    """A decimal64, which allows no exponent."""
    return f"{round(value, digits) + 0.0:.{digits}f}"


def changed_decimal(name: str, present: float | None, wanted: float | None, digits: int) -> str:
    """The leaf, if a value is wanted that differs from the present one at the leaf's precision."""
    if wanted is None or (present is not None and decimal(present, digits) == decimal(wanted, digits)):
        return ""
    return leaf(name, decimal(wanted, digits))


def changed(name: str, present: str | int | None, wanted: str | int | None) -> str:
    return "" if present == wanted else leaf(name, wanted)


def configs(*contents: str) -> list[str]:
    """A `<config>` document for each content that is not empty."""
    return [f'<config xmlns="{NETCONF}" xmlns:nc="{NETCONF}">{content}</config>' for content in contents if content]
