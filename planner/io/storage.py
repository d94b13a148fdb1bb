"""Bytes and text, to and from the disk. Every file's encoding is settled here."""

import codecs
import logging
import os
import re
import secrets
import stat
import sys
from contextlib import suppress
from pathlib import Path

from tightwave.planner.io.limits import MAX_FILE_MB
from tightwave.planner.model.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN_LETTER = "A-Za-zÀ-ÖØ-öø-ÿŠšŽžŒœ"
# What another code page looks like in Windows-1252: a run of accents, a symbol in a word, or UTF-8 mixed in.
_NOT_WESTERN = re.compile(
    rf"[¡-ÿ]{{4}}|\b[À-ÿ]{{3}}\b|[ÂÃ][^\x00-\x7fÀ-ÿ]|[\ufffdŸƒ]|[£¥³¹¾¿¡¯][a-zà-ÿ]|[{_WESTERN_LETTER}][£¥¹¾¿¡¯¤¦§¨¬¶¸¼½]"
)
_ENCODING_ADVICE = "save the file as UTF-8, or name its code page, as in TIGHTWAVE_ENCODING=cp1250"


def warn(message: str) -> None:
    """Tell the user of something that was assumed or left out. It reaches standard error unless logging is set up."""
    logging.getLogger("tightwave.files").warning("warning: %s", message)


def read_bytes(path: Path, limit_mb: int = MAX_FILE_MB) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read((limit_mb << 20) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    if len(data) > limit_mb << 20:
        raise InputError(f"{path}: the file is larger than the limit of {limit_mb} MB")
    return data


def read_text(path: Path) -> str:
    return decode(read_bytes(path), str(path))


def decode(data: bytes, source: str, declared: str | None = None) -> str:
    """The text, with no byte-order mark, and with every line ending as a line feed."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if not marked and b"\0" in data.rstrip(b"\0"):
        raise InputError(f"{source}: this is not a text file")
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        place = f"{source}, line {len(data[: error.start + 1].splitlines())}"
        if marked:
            raise InputError(f"{place}: the file starts as {marked.upper()}, but does not go on that way") from None
        text = _decode_code_page(data, place, declared)
    return text.lstrip("\ufeff").rstrip("\0\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:200]
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def _decode_code_page(data: bytes, place: str, declared: str | None) -> str:
    if declared:
        with suppress(LookupError, UnicodeError):
            return data.decode(declared)
    if encoding := os.environ.get("TIGHTWAVE_ENCODING"):
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError):
            raise InputError(f"{place}: the text is neither UTF-8 nor {encoding} (TIGHTWAVE_ENCODING)") from None
    text = data.decode("cp1252", errors="replace")
    if _NOT_WESTERN.search(text):
        raise InputError(f"{place}: the text encoding is neither UTF-8 nor Windows-1252; {_ENCODING_ADVICE}")
    warn(f"{place}: not UTF-8, so read as Windows-1252; if names look wrong, {_ENCODING_ADVICE}")
    return text


def write_atomically(path: Path, text: str, *, private: bool = False) -> None:
    """Readers see the old file or the whole new one. A private file is never readable by others."""
    data = text.encode()
    try:
        existing = path.stat() if path.exists() else None
        if existing and _is_standard_output(existing):
            sys.stdout.flush()
            with open(1, "wb", closefd=False) as output:
                output.write(data)
        elif existing and not stat.S_ISREG(existing.st_mode):
            path.write_bytes(data)
        elif existing and not os.access(path, os.W_OK):
            raise InputError(f"{path}: cannot write: the file is read-only")
        else:
            mode = 0o600 if private else stat.S_IMODE(existing.st_mode) if existing else None
            _replace(Path(os.path.realpath(path)), data, mode)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def _is_standard_output(status: os.stat_result) -> bool:
    try:
        return os.path.samestat(status, os.fstat(1))
    except OSError:
        return False


def _replace(path: Path, data: bytes, mode: int | None) -> None:
    temporary = path.with_name(f".{path.name[:40]}.{secrets.token_hex(6)}")
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode or 0o666)) as file:
            if mode is not None:
                temporary.chmod(mode)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
    with suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from None


def require_writable(path: Path | None, *inputs: str | Path | None) -> None:
    """Refuse an output file that cannot be written, or is one of the inputs, before the work is done and not after."""
    if path is None:
        return
    if os.path.isdir(path) or not os.path.isdir(path.absolute().parent):
        cause = "it is a folder" if os.path.isdir(path) else "its folder does not exist"
        raise InputError(f"{path}: cannot write: {cause}")
    if os.path.isfile(path) and any(each and os.path.isfile(each) and path.samefile(each) for each in inputs):
        raise InputError(f"{path}: this is one of the files to read, and would be overwritten; write to another")
    if not os.access(path if os.path.exists(path) else path.absolute().parent, os.W_OK):
        raise InputError(f"{path}: cannot write: {'the file' if os.path.exists(path) else 'its folder'} is read-only")
