"""The one place where bytes become text: encodings, line ends and the limit on a line's length."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from optran_xr.errors import InputError
from optran_xr.traces.files import HEAD_BYTES, File
from optran_xr.traces.options import is_encoding

NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
MAX_LINE = 1 << 24
BLOCK_SIZE = 1 << 21
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class Block(NamedTuple):
    """Whole lines, each ending in a newline."""

    text: str
    first_line: int
    is_unfinished: bool = False  # the file ends without a newline, as one that is cut off does


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.start + 1]
    return stray.decode("cp1252", "ignore") or stray.decode("latin-1"), error.start + 1


codecs.register_error("optran_xr.cp1252", _as_windows_1252)


def _decoder(head: bytes, encoding: str | None) -> io.IncrementalNewlineDecoder:
    """A byte order mark decides. Bytes that are not UTF-8 are taken as Windows-1252."""
    marked = [name for mark, name in _MARKS.items() if head.startswith(mark)]
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head)
    if marked:
        encoding = marked[0]
    elif encoding is None and 3 * abs(odd := head[1::2].count(0) - head[::2].count(0)) > len(head):
        encoding = "utf-16-le" if odd > 0 else "utf-16-be"
    elif encoding is None and declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode() if is_encoding(declared[1].decode()) else None
    errors = "optran_xr.cp1252" if encoding in (None, "utf-8-sig") else "strict"
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors)
    return io.IncrementalNewlineDecoder(decoder, translate=True)


def _undecodable(file: File, lines_before: int, error: UnicodeError) -> InputError:
    line = lines_before + 1
    if isinstance(error, UnicodeDecodeError):
        line += error.object.count(b"\n", 0, error.start)
    return InputError(
        f"{file.name}, line {line}: the text cannot be decoded ({error}). "
        "Name the right one with encoding=."
    )


def _unpadded(text: str) -> str:
    """Text without the NULs with which some programs end or fill a field."""
    return re.sub(r'(?<!\0)\0++(?=[,;|"\s]|$)', "", text) if "\0" in text else text


def count_lines(text: str) -> int:
    """`text.count("\\n")`, several times faster."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == 10))


def head_text(file: File, encoding: str | None) -> str:
    """The start of a file as text, for recognising it."""
    try:
        head = _decoder(file.magic, encoding).decode(file.head())
        if len(head) > HEAD_BYTES // 8 and len(data_lines(head)) < 2:  # a long preamble
            head = _decoder(file.magic, encoding).decode(file.head(BLOCK_SIZE))
        return _unpadded(head)
    except UnicodeError as error:
        raise _undecodable(file, 0, error) from None


def text_pieces(file: File, encoding: str | None) -> Iterator[str]:
    """The whole text in pieces that may end anywhere, with every line end a newline."""
    decoder = _decoder(file.magic, encoding)
    done = 0
    try:
        for piece in file.pieces(BLOCK_SIZE):
            yield decoder.decode(piece)
            done += 1
        yield decoder.decode(b"", final=True)
    except UnicodeError as error:
        lines = sum(piece.count(b"\n") for piece in islice(file.pieces(BLOCK_SIZE), done))
        raise _undecodable(file, lines, error) from None


def blocks(file: File, encoding: str | None) -> Iterator[Block]:
    """The text in blocks of a few megabytes."""
    line, open_line = 1, ""
    for piece in text_pieces(file, encoding):
        if len(open_line) + (piece.find("\n") + 1 or len(piece)) > MAX_LINE:
            raise InputError(
                f"{file.name}, line {line}: the line is longer than the limit of {MAX_LINE:,} "
                "characters. Check that this is the right file, and that it has line ends."
            )
        end = piece.rfind("\n") + 1
        if not end or (line == 1 and len(open_line) + len(piece) < BLOCK_SIZE // 4):
            open_line += piece  # a small file is one block, even without a last newline
            continue
        whole, open_line = open_line + piece[:end], piece[end:]
        yield Block(_unpadded(whole), line)
        line += count_lines(whole)
    rest = open_line.rstrip("\x1a\n")  # DOS ends a file with control-Z
    if rest or line == 1:
        yield Block(_unpadded(rest + "\n"), line, rest == open_line)


def numbered_lines(file: File, encoding: str | None) -> Iterator[tuple[int, str]]:
    """Each line that is neither empty nor a `#` comment, stripped, with its number."""
    for block in blocks(file, encoding):
        for number, line in enumerate(block.text.split("\n"), block.first_line):
            line = line.strip()
            if line and line[0] != "#":
                yield number, line


def data_lines(head: str) -> list[str]:
    """Up to 50 lines of a file's start that are neither empty nor comments."""
    lines = (line.strip() for line in io.StringIO(head))
    return list(islice((line for line in lines if line and line[0] != "#"), 50))


def shown(value: object) -> str:
    """A file's text as a message quotes it: short, with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
