"""CSV and its kin. Arrow reads each regular block; the others are read line by line."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.csv

from optran_xr.errors import InputError
from optran_xr.traces.files import File
from optran_xr.traces.options import ReadOptions
from optran_xr.traces.tables.layout import (
    SPACES,
    TOP_LINES,
    count_of,
    find_text_layout,
    has_values,
    header_score,
    is_comment,
    split,
    split_spaces,
    with_user_names,
)
from optran_xr.traces.tables.names import rank, roles_in
from optran_xr.traces.tables.numbers import parse_angle
from optran_xr.traces.tables.rows import Heading, Rows, from_cells
from optran_xr.traces.text import BLOCK_SIZE, Block, blocks, shown

MAX_COLUMNS = 16_384
TOP_SIZE = 1 << 19
_MOST_NOTES = 10
_PREAMBLE = re.compile(r"(?:[ \t]*+(?:#.*)?\n)*+")
Record = tuple[int, list[str]]  # a line's number and its fields


def read_delimited(file: File, options: ReadOptions) -> Iterator[Rows]:
    """The rows of a text table whose layout has to be found."""
    stream = blocks(file, options.encoding)
    block, left_out = next(stream), Counter[str]()
    if (lead := _PREAMBLE.match(block.text)) and (lines := lead[0].count("\n")) > TOP_LINES // 2:
        skipped = block.text.split("\n", lines)[: lines - TOP_LINES // 4]
        left_out.update(count_of([line]) for line in skipped)
        block = skip_lines(block, len(skipped))
    top = block.text[:TOP_SIZE].split("\n", TOP_LINES)[:-1] or [block.text[:TOP_SIZE]]
    found = find_text_layout(top, options)
    if found is None:
        return
    separator, layout = found
    if len(layout.names) > MAX_COLUMNS:
        raise InputError(f"{file.name} has more than the limit of {MAX_COLUMNS:,} columns.")
    if not (layout.has_header or layout.is_recognised or options.names):
        layout = layout._replace(
            names=_late_header(file, options, separator, len(layout.names)) or layout.names
        )
    heading = Heading(
        file.name,
        with_user_names(layout, options, file.name),
        has_header=layout.has_header or layout.names[0] != "0" or options.names is not None,
        separator=separator,
        preamble="\n".join(top[: layout.first_row]),
    )
    left_out += layout.left_out([split(line, separator) for line in top[: layout.first_row]])
    yield replace(from_cells(heading, [], []), left_out=left_out)
    yield from read_body(heading, skip_lines(block, layout.first_row), stream)


def _late_header(file: File, options: ReadOptions, separator: str, width: int) -> list[str] | None:
    """A header far down in the file. It is sought only if the table cannot be read without."""
    if not any(isinstance(column, int) for column in options.columns.values()):
        for block in blocks(replace(file, on_progress=None), options.encoding):
            for line in re.findall(r"(?m)^(?:[^\d\n]|(?<=[A-Za-z_])\d++)++$", block.text)[:99]:
                if len(names := split(line, separator)) == width and header_score(names, options):
                    return names
    return None


def skip_lines(block: Block, count: int) -> Block:
    """A block without its first lines."""
    text = "".join(block.text.split("\n", count)[count:])
    return block._replace(text=text, first_line=block.first_line + count)


def read_body(heading: Heading, first: Block, rest: Iterator[Block]) -> Iterator[Rows]:
    """The rows in one block and all that follow it."""

    def read() -> Iterator[Rows]:
        notes: list[Record] = []
        for block in chain([first], rest):
            rows = None if notes else _read_regular(heading, block)
            if rows is None:
                records = list(_records(heading, block, rest))
                _pad(heading, records[:-1] if block.is_unfinished else records)
                rows = gather(heading, records, notes)
            yield rows

    return _read_ahead(read()) if len(first.text) > BLOCK_SIZE // 2 else read()


def _read_ahead(items: Iterator[Rows]) -> Iterator[Rows]:
    """The same batches and errors, in order, each made while the one before is in use."""
    with ThreadPoolExecutor(1, "optran-read") as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def _read_regular(heading: Heading, block: Block) -> Rows | None:
    """A block in which every line is one full row. None if the block is not like that."""
    text, separator = block.text, heading.separator
    if '"' in text and (
        separator == SPACES
        or f'{separator} "' in text
        or text[text.rfind("\n", 0, -1) + 1 :].count('"') % 2
    ):
        return None
    if any(mark in text and (text[0] == mark or f"\n{mark}" in text) for mark in "#%"):
        return None
    if separator == SPACES:
        text = text.replace("\t", " ")
        if "  " in text or text[:1] == " " or "\n " in text or " \n" in text:
            text = re.sub(r" ?\n ?", "\n", re.sub(r"  +", " ", text)).lstrip(" ")
    names = [str(index) for index in range(len(heading.names))]
    data = text.encode(errors="replace")
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=len(data) + 1, use_threads=False
            ),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except (pa.ArrowException, ValueError):
        return None
    if '"' in text and table.num_rows != data.count(b"\n"):
        return None
    columns = [
        column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for column in table.columns
    ]
    return Rows(heading, columns, block.first_line + np.arange(table.num_rows))


def _records(heading: Heading, block: Block, rest: Iterator[Block]) -> Iterator[Record]:
    """Each record with its line. A quoted field may run on into the blocks that follow."""
    waiting = deque(block.text.split("\n")[:-1])
    line = block.first_line

    def feed() -> Iterator[str]:
        nonlocal line
        while waiting or ((more := next(rest, None)) and _refill(waiting, more)):
            line += 1
            yield waiting.popleft().rstrip(" ") + "\n"

    lines = feed()
    reader: Iterator[list[str]] = (
        map(split_spaces, lines)
        if heading.separator == SPACES
        else csv.reader(lines, delimiter=heading.separator, skipinitialspace=True, strict=True)
    )
    while waiting:
        start = line
        try:
            if waiting[0].startswith("#") and waiting[0].count('"') % 2:
                yield start, [next(lines)]
            else:
                cells = next(reader)
                # A field that has swallowed whole rows, from one stray quotation mark to the next.
                inside = "".join(cells).count(heading.separator) if line - start > 1 else -1
                if inside >= (line - start - 1) * (len(heading.names) - 1) > 0:
                    raise csv.Error(f"it ends on line {line - 1}")
                yield start, cells
        except csv.Error as error:
            raise InputError(
                f"{heading.source}, line {start}: a quotation mark is not closed where its field "
                f"ends ({error}). Correct the line."
            ) from None


def _refill(waiting: deque[str], block: Block) -> bool:
    waiting.extend(block.text.split("\n")[:-1])
    return bool(waiting)


def _pad(heading: Heading, records: list[Record]) -> None:
    """Complete the short rows in which no number can have slipped into the wrong column.

    Those are rows that lack only remarks at their end, and SUMO's rows of just a time.
    """
    width = needed = len(heading.names)
    if all(len(cells) >= width for _, cells in records):
        return
    whole = [cells for _, cells in records if len(cells) == width]
    while whole and needed > 2 and not roles_in([heading.names[needed - 1]]) - {"id", "station"}:
        if rank(heading.names[needed - 1], "id") == 0 or has_values(
            [cells[needed - 1] for cells in whole]
        ):
            break
        needed -= 1
    for _, cells in records:
        if (
            0 < len(cells) < width
            and not is_comment(cells)
            and (len(cells) >= needed or (has_values(cells[:1]) and not any(cells[1:])))
        ):
            cells += [""] * (width - len(cells))


def gather(heading: Heading, records: Iterable[Record], notes: list[Record]) -> Rows:
    """Records as rows, leaving out empty ones and comments.

    Lines of a single field are added to `notes`. They may stand below the table, but not in it.
    """
    width = len(heading.names)
    named = max((i + 1 for i, name in enumerate(heading.names) if name.strip()), default=0)
    cells: list[list[str]] = []
    lines: list[int] = []
    left_out = Counter[str]()

    def wrong_width(line: int, record: list[str]) -> InputError:
        if group := _repeating_group(record, width):
            return InputError(
                f"{heading.source}, {heading.unit} {line}: the row holds a whole track, in which "
                f"the last {group} columns ({', '.join(heading.names[-group:])}) repeat for each "
                "time, as in pNEUMA's files. That layout is not read. Reshape it to one row for "
                "each terminal and time."
            )
        advice = "Quote fields that hold the separator" if len(record) > width else "Complete it"
        return InputError(
            f"{heading.source}, {heading.unit} {line}: the row has {len(record)} fields where the "
            f"table has {width}: {shown(heading.separator.join(record))}. {advice}, or remove it."
        )

    for line, record in records:
        blank = not any(map(str.strip, record))
        if blank or (
            is_comment(record) and not (len(record) == width and _is_value(record[0], heading))
        ):
            left_out[count_of(record)] += 1
            continue
        if len(record) == 1 < named and len(notes) < _MOST_NOTES:
            notes.append((line, record))
            left_out[count_of(record)] += 1
            continue
        if notes:
            raise wrong_width(*notes[0])
        if len(record) != width:
            if len(record) < named or any(map(str.strip, record[width:])):
                raise wrong_width(line, record)
            record = (record + [""] * width)[:width]
        cells.append(record)
        lines.append(line)
    return replace(from_cells(heading, cells, lines), left_out=left_out)


def _repeating_group(record: list[str], width: int) -> int:
    """How many of the last columns a long row repeats with similar numbers, or 0."""
    cells = record[:-1] if record and not record[-1].strip() else record
    for group in range(2, width) if len(cells) > width else ():
        numbers = np.array([parse_angle(cell) for cell in cells[width - group :]])
        if not len(numbers) % group and np.isfinite(numbers).all() and (numbers % 1).any():
            first, second = numbers.reshape(-1, group)[:2]
            if np.isclose(first, second, rtol=0.01).sum() >= 2:  # the position moves little
                return group
    return 0


def _is_value(cell: str, heading: Heading) -> bool:
    """Whether a cell that starts like a comment is an id such as "#7", or a spreadsheet's error."""
    pattern = r"[#%](\d+|[^\W\d].*)"
    return heading.separator != SPACES and re.fullmatch(pattern, cell.strip()) is not None
