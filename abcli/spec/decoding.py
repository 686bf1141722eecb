"""The bytes of a spec or a data file as text, however they were saved."""

import codecs
import re
from pathlib import Path

from abcli.errors import SpecError

MAX_BYTES = 500_000

# Stands for a byte of an unknown code page. In a comment it does no harm; in a value it is refused.
UNKNOWN = "\ufffd"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero halves of its ASCII characters.
    even, odd = content[::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SpecError(
            f"{path}: {error.strerror}. Give the path of a YAML spec; `abcli new NAME` writes one."
        ) from None
    if len(content) > MAX_BYTES:
        raise SpecError(f"{path}: the file is larger than {MAX_BYTES:,} bytes. Split the spec.")
    try:
        return content.decode(_encoding(content))
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode("ascii", "replace")


def decoded(content: bytes) -> str:
    """Return the text of a data file. What is in no Unicode encoding is taken for Windows-1252."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    return re.sub("\r+\n?", "\n", re.sub("[\ufeff\u200b\x00\x1a]", "", text))


def tidy(text: str) -> str:
    """Plain line ends, spaces and quotes. Tabs that indent are left for the YAML reader."""
    text = re.sub("\r+\n?", "\n", text.rstrip("\x00\x1a"))
    text = re.sub("[\ufeff\u200b]", "", text)
    text = re.sub("[\u00a0\u2002-\u200a\u202f\u3000]", " ", text)
    text = re.sub(r"\A```\w*$|^```\s*\Z", "", text, flags=re.MULTILINE)  # pasted from Markdown
    return re.sub(
        r"(?m)(?<=[ \t\[{,])[“‘]([^“”‘’'\"\\\n]*)[”’](?=[ \t]*(?:[,\]}#]|$))", r'"\1"', text
    )
