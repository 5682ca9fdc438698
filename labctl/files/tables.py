"""Tables as people save them: any common delimiter, decimal commas, titles, blank rows, or .xlsx."""

import csv
import io
import re
import zipfile
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InputError, suggest
from labctl.files.text import MAX_FILE_BYTES, read_bytes, read_text

_Row = tuple[int, list[str]]  # a line number and its cells
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 may or may not be above a thousand
_COMMENT = re.compile(r"#(?![A-Z/]{3}|#+$)")  # but not a spreadsheet's #REF! or ####
_SPOILT = re.compile(r"(?i)[+-]?inf(inity)?|nan|n/?a|#(n/a|\S+[!?])|[^#]*\d[.,．]\d+")  # meant as a number
_BLANKS = {"", "nan", "na", "n/a", "#n/a"}
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6}
_VOLTS = {prefix + unit: scale for prefix, scale in _PREFIXES.items() for unit in ("v", "volt", "volts")}
_UNIT = re.compile("|".join(["", "[mnμup]?s", "sec(onds?)?", *_VOLTS]))
_SNIFFED_LINES = 200


@dataclass(frozen=True)
class Table:
    """Cells as text. `names` are the headings in lower case with `_` between words; `1`, `2`… if none."""

    path: str
    names: tuple[str, ...]
    rows: list[_Row]
    delimiter: str

    def numbers(self, column: str, *, blanks: bool = False) -> NDArray[np.float64]:
        """A column, by heading or by position from 1. With `blanks`, an empty cell is NaN."""
        index = self._index(column)
        cells = [row[index] for _, row in self.rows]
        self._check_marks(cells)
        values = np.full(len(cells), np.nan)
        for position, cell in enumerate(cells):
            if _NUMBER.fullmatch(cell) and np.isfinite(value := float(cell.replace(",", "."))):
                values[position] = value
            elif not (blanks and cell.lower() in _BLANKS):
                found = f"'{cell[:40]}'" if cell else "an empty cell"
                raise self.error(position, f"{found} in the column '{self.names[index]}' is not a number.")
        return values

    def volts(self, column: str, *, blanks: bool = False) -> NDArray[np.float64]:
        """As `numbers`, scaled to volts if the heading ends in mV or µV."""
        unit = self.names[self._index(column)].rpartition("_")[2]
        return self.numbers(column, blanks=blanks) * _VOLTS.get(unit, 1.0)

    def volts_column(self, stem: str) -> str | None:
        """The heading that is `stem`, alone or with a unit of voltage."""
        found = [name for name in self.names if name in (stem, *(f"{stem}_{unit}" for unit in _VOLTS))]
        if len(found) > 1:
            raise InputError(f"{self.path} has the columns '{found[0]}' and '{found[1]}'. Keep one.")
        return found[0] if found else None

    def error(self, position: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.rows[position][0]}: {cause}")

    def _index(self, column: str) -> int:
        name = _name(column)
        if self.names.count(name) > 1:
            raise InputError(f"{self.path} has more than one column '{name}'. Rename or remove one.")
        if name in self.names:
            return self.names.index(name)
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise InputError(f"{self.path} has no column '{column}'. {suggest(name, self.names)}")

    def _check_marks(self, cells: list[str]) -> None:
        """Refuse a column in which a point or a comma could be separating thousands."""
        numbers = [(position, cell) for position, cell in enumerate(cells) if _NUMBER.fullmatch(cell)]
        points, commas = ([item for item in numbers if mark in item[1]] for mark in ".,")
        if points and commas:
            position, cell = min(points, commas, key=len)[0]
            raise self.error(position, f"'{cell}' has another decimal mark than the rest of its column.")
        # Semicolons go with decimal commas, so there it is the point that may separate thousands.
        doubtful = points if self.delimiter == ";" else commas
        if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
            position, cell = doubtful[0]
            raise self.error(
                position,
                f"'{cell}' could be {re.sub('[.,]', '.', cell)} or {re.sub('[.,]', '', cell)}. Save the "
                "table with commas between columns, decimal points and no thousands separators.",
            )


def read_table(path: str | Path) -> Table:
    """The table starts at the first row of numbers, under the nearest row of headings that spans it."""
    rows, delimiter = (_sheet_rows(path), ",") if Path(path).suffix.lower() == ".xlsx" else _text_rows(path)
    rows = [(line, cells) for line, row in rows if (cells := _trimmed(row))]
    start = _data_start(rows)
    if start is None:
        raise InputError(f"{path} holds no rows of numbers.")
    above, rows = rows[:start], [row for row in rows[start:] if not _COMMENT.match(row[1][0])]
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    headings = _headings([cells for _, cells in above], width)
    names, width = tuple(name or str(index) for index, name in enumerate(headings, 1)), len(headings)
    if delimiter == " " and all(len(cells) < width for _, cells in rows):
        raise InputError(f"{path} has more headings than columns. Put commas or tabs between the columns.")
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, where the table has {width} columns. "
                "If the numbers have decimal commas, put semicolons between the columns."
            )
        cells += [""] * (width - len(cells))
    return Table(str(path), names, rows, delimiter)


def read_samples(path: str | Path, column: str | None = None) -> NDArray[np.float64]:
    """One column of voltages: the one named, or else the only one in volts or that is no time or index."""
    table = read_table(path)
    if column is None:
        axes = re.compile(r"(t|time|index|n|seconds?|x_axis)(_[mnμup]?s|_sec|_seconds?)?")
        candidates = [name for name in table.names if not axes.fullmatch(name)]
        candidates = [name for name in candidates if name.rpartition("_")[2] in _VOLTS] or candidates
        if len(candidates) != 1:
            columns = ", ".join(table.names)
            raise InputError(f"{path} has the columns {columns}. Name the one with the samples (--column).")
        column = candidates[0]
    return table.volts(column)


def _name(heading: str) -> str:
    return re.sub(r"[\W_]+", "_", heading.casefold()).strip("_")


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip().strip("\u200b\ufeff").replace("−", "-") for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    return any(map(_NUMBER.fullmatch, cells)) and not _COMMENT.match(cells[0])


def _data_start(rows: list[_Row]) -> int | None:
    """The first row of data. Settings such as `Supply,1.2` and headings such as `x-axis,1` are not."""
    head = [cells for _, cells in rows[: _SNIFFED_LINES * 5]]
    first = next((i for i, cells in enumerate(head) if _NUMBER.fullmatch(cells[0])), None)
    if first is None:
        return next((i for i, cells in enumerate(head) if _is_data(cells)), None)
    # Rows of numbers between the headings and that row are data with a bad first cell, not settings.
    start = first
    while start and (_is_data(head[start - 1]) or (start > 1 and _SPOILT.fullmatch(head[start - 1][0]))):
        start -= 1
    under_headings = start and len(head[start - 1]) >= len(head[first])
    return start if under_headings or not head[start][0] else first


def _headings(above: list[list[str]], width: int) -> list[str]:
    """The nearest row that spans the table, joined to a row of units if it has one beneath it."""
    units: list[str] = []
    if len(above) > 1 and len(above[-2]) >= width and all(_UNIT.fullmatch(_name(c)) for c in above[-1]):
        *above, units = above
    fallback = above[-1] if above and len(above[-1]) > 1 else [""] * width
    header = next((cells for cells in reversed(above) if len(cells) >= width), fallback)
    pairs = zip_longest(map(_name, header), map(_name, units), fillvalue="")
    return [name if name.endswith(f"_{unit}") else _name(f"{name} {unit}") for name, unit in pairs]


def _text_rows(path: str | Path) -> tuple[list[_Row], str]:
    text = read_text(path)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own way to name the delimiter
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    if delimiter == " ":
        # A comment mark or a unit in brackets is part of the word beside it.
        lines = enumerate(text.split("\n"), 1)
        return [(number, re.findall(r"(?:#\s*)?\S+(?:\s+[(\[]\S+)?", line)) for number, line in lines], " "
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for row in reader:
            # An unclosed quote would swallow the rows after it.
            if any(re.search(r"\n[-+.]?[0-9].*\n", cell) for cell in row):
                raise csv.Error("a quote is opened and not closed")
            rows.append((reader.line_num, row))
    except csv.Error as error:
        raise InputError(f"{path}, line {rows[-1][0] + 1 if rows else 1}: {error}.") from None
    return rows, delimiter


def _delimiter(text: str) -> str:
    """What separates the cells in most lines of numbers. A comma comes late: it may be a decimal mark."""
    lines = [line.strip(" ") for line in text.split("\n", _SNIFFED_LINES * 5)[: _SNIFFED_LINES * 5]]
    lines = [line for line in lines if line.strip()]
    data = [line for line in lines if re.search(r'(^|[;,|\s])"?[-+−.]?[0-9]', line)][-_SNIFFED_LINES:]
    for delimiter in ";\t|":
        if sum(delimiter in line.rstrip("\t") for line in data) > len(data) / 2:
            return delimiter
    if sum(bool(re.search(r"[0-9] +[-+−.]?[0-9]", line)) for line in data) > len(data) / 2 and all(
        _NUMBER.fullmatch(word) for word in data[-1].split()
    ):
        return " "
    # One heading over rows like 0,25 is a single column with decimal commas.
    text_lines = [line for line in lines if not _NUMBER.fullmatch(line.strip().replace("−", "-"))]
    one_column = text_lines and len(text_lines) < len(lines) and "," not in text_lines[-1]
    return ";" if one_column and any("," in line for line in data[-(len(lines) - len(text_lines)) :]) else ","


def _sheet_rows(path: str | Path) -> list[_Row]:
    import openpyxl

    data = io.BytesIO(read_bytes(path))
    try:
        if sum(member.file_size for member in zipfile.ZipFile(data).infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_FILE_BYTES >> 20} MiB. Export less data.")
        values, formulas = (
            {
                sheet.title: rows
                for sheet in openpyxl.load_workbook(data, read_only=True, data_only=computed).worksheets
                if (rows := list(sheet.values)) and any(cell is not None for row in rows for cell in row)
            }
            for computed in (True, False)
        )
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip layers raise
        raise InputError(
            f"{path} is not a readable Excel workbook: {error}. Save it again, or as CSV."
        ) from None
    if len(values) != 1:
        raise InputError(f"{path} has {len(values)} sheets with data. Save the one you mean as CSV.")
    ((title, rows),) = values.items()
    for line, (row, written) in enumerate(zip(rows, formulas[title], strict=False), 1):
        if any(value is None and cell is not None for value, cell in zip(row, written, strict=False)):
            raise InputError(f"{path}, line {line}: a formula has no stored result. Save the sheet as CSV.")
    return [(line, ["" if cell is None else str(cell) for cell in row]) for line, row in enumerate(rows, 1)]
