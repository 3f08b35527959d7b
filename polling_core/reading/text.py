"""Bytes to text, whatever program saved them."""

import codecs
import json
import re
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO

from polling_core.basics import limits
from polling_core.errors import InputError
from polling_core.reading.inputs import note_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SURROGATE_PAIR = re.compile(r"\\\\|\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)
_OBJECT = re.compile(r"\s*\{")
_STRING = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*")(?:(\s+)(:))?')

# In Western text, letters beyond ASCII stand alone or in pairs, and do not spell UTF-8.
_NOT_WESTERN = re.compile(
    rb"[\x80-\x9f\xa1-\xff]{3}|[\xc2-\xc5][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]|\B[\x80-\xff]{2}\B"
)


def read_path(path: Path, has_names: bool = True) -> str:
    note_input(path)
    try:
        with path.open("rb") as stream:
            return read_stream(stream, str(path), has_names)
    except OSError as error:
        reason = (error.strerror or "it cannot be opened").lower()
        raise InputError(f"{path}: cannot be read: {reason}. Check the path.") from None


def read_stream(stream: BinaryIO, origin: str, has_names: bool = True) -> str:
    """With `has_names`, a code page that would garble them is refused."""
    data = stream.read(limits.FILE_BYTES + 1)
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{origin}: the file is over {limits.FILE_BYTES >> 20} MB. Split it.")
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding, "replace" if encoding == "cp1252" else "strict")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{origin}: the file is not text, or is cut short. Save it as UTF-8.")
    for number, line in enumerate(
        data.splitlines() if has_names and encoding == "cp1252" else (), 1
    ):
        if _NOT_WESTERN.search(re.split(rb"(?:^|\s)#", line)[0]):
            problem = "the encoding is not Unicode or Western Windows, and cannot be guessed"
            raise InputError(f"{origin}:{number}: {problem}. Save the file as UTF-8.")
    return text


def looks_garbled(name: str) -> bool:
    """As text in another code page does, when it is read as Western."""
    try:
        return bool(_NOT_WESTERN.search(name.encode("cp1252")))
    except UnicodeError:
        return "\ufffd" in name


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeError:
        return "cp1252"
    return "utf-8"


def tidied(text: str) -> str:
    """Without the marks and line ends that editors add. Line numbers stay as they were."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return re.sub("^\ufeff+", "", text, flags=re.MULTILINE)


def json_as_yaml(text: str) -> tuple[str, list[int]]:
    """JSON, or several objects in a row as in JSON Lines, as YAML; any other text as it is.

    YAML reads all JSON but for its tabs, its escaped surrogate pairs, and a break before a colon.
    Also returns the lines, from 0, that were added to part the objects.
    """
    objects, location, decoder = [], 0, json.JSONDecoder()
    try:
        while start := _OBJECT.match(text, location):
            end = decoder.raw_decode(text, start.end() - 1)[1]
            objects.append(text[location:end])
            location = end
    except (ValueError, RecursionError):
        return text, []
    if not objects or text[location:].strip():
        return text, []
    ends = accumulate(part.count("\n") + 2 for part in objects[:-1])
    added = [line for end in ends for line in (end - 1, end)]
    text = "\n---\n".join(objects).replace("\t", " ")
    text = _STRING.sub(lambda match: match[1] + (match[3] or "") + (match[2] or ""), text)
    return _SURROGATE_PAIR.sub(
        lambda match: match[0] if match[0] == "\\\\" else json.loads(f'"{match[0]}"'), text
    ), added
