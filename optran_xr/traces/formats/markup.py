"""Streams XML through expat. Entities are refused, and nothing outside the file is fetched."""

import re
from collections.abc import Callable, Iterator
from xml.parsers import expat

from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.text import MAX_LINE, text_pieces


def root_name(head: str) -> str | None:
    """The name of the first element, "" if that is further on, and None if this is not XML."""
    if not re.match(r"\s*<[?!a-zA-Z]", head):
        return None
    first = re.search(r"<(?:\w+:)?([a-zA-Z][\w.-]*)", re.sub(r"(?s)<!--.*?(-->|$)", "", head))
    return first[1] if first else ""


def new_parser(file: File) -> expat.XMLParserType:
    """A parser for `feed`, on which the caller sets its handlers."""
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True

    def refuse(*declaration: object) -> None:
        raise InputError(
            f"{file.name}, line {parser.CurrentLineNumber}: XML entities are not expanded. "
            "Remove the DOCTYPE, and write their values out."
        )

    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    return parser


def feed(parser: expat.XMLParserType, file: File, encoding: str | None) -> Iterator[None]:
    """Run the parser over the file, pausing after each piece for the caller to collect."""
    parse: Callable[..., int] = parser.Parse
    fed = 0
    try:
        for piece in text_pieces(file, encoding):
            data = (piece if fed else piece.lstrip()).encode(errors="replace")
            parse(data, False)
            fed += len(data)
            if fed - parser.CurrentByteIndex > 2 * MAX_LINE:
                raise InputError(
                    f"{file.name}, line {parser.CurrentLineNumber}: a tag or comment is longer "
                    f"than the limit of {MAX_LINE:,} characters."
                )
            yield
        parse(b"", True)
        yield
    except expat.ExpatError as error:
        raise InputError(
            f"{file.name}, line {error.lineno}: the XML is cut off or broken "
            f"({expat.ErrorString(error.code)}). Fetch or write the file again."
        ) from None
