"""Tables as spreadsheets and people save them: TSV or CSV, with a title, blanks and any case."""

import csv
import glob
import io
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from direct3g.errors import InputError
from direct3g.files import PathLike
from direct3g.text import parse_number, read_text

_FREE_COLUMNS = ("notes", "note", "comment", "comments", "remarks", "description")


@dataclass(frozen=True)
class Row:
    sheet: Path
    line: int
    cells: dict[str, str]
    """Trimmed; an empty cell is absent."""

    def where(self, column: str) -> str:
        return f"{self.sheet}, line {self.line}, column {column}"

    def text(self, column: str) -> str:
        if column not in self.cells:
            raise InputError(f"{self.where(column)}: empty. Fill it in.")
        return self.cells[column]

    def number(self, column: str, default: float | None = None) -> float:
        if column not in self.cells and default is not None:
            return default
        return parse_number(self.text(column), self.where(column))

    def count(self, column: str, default: int | None = None) -> int:
        number = self.number(column, default)
        if number < 0 or number != int(number):
            raise InputError(f"{self.where(column)}: {number:g} is not a whole number from 0 up.")
        return int(number)

    def triple(self, column: str) -> tuple[float, ...] | None:
        """One positive number, or three with x or spaces between them."""
        if column not in self.cells:
            return None
        parts = re.split(r"\s*[x×]\s*|\s+", self.cells[column].lower())
        values = [parse_number(part, self.where(column)) for part in parts]
        if len(values) not in (1, 3) or min(values) <= 0:
            raise InputError(f"{self.where(column)}: give three positive numbers, like 2x2x3.")
        return tuple(values * (3 // len(values)))

    def choice(self, column: str, choices: Sequence[str], default: str | None = None) -> str:
        if column not in self.cells and default is not None:
            return default
        value = self.text(column).lower()
        if value not in choices:
            raise InputError(f"{self.where(column)}: '{value}' is not one of {', '.join(choices)}.")
        return value

    def files(self, column: str) -> list[Path]:
        """The file that the cell names from the sheet's folder, or all that its pattern matches."""
        name = self.text(column)
        for spelling in (name, name.replace("\\", "/")):
            path = self.sheet.parent / Path(spelling).expanduser()
            if path.is_file():
                return [path]
            pattern = str(Path(spelling).expanduser())
            found = glob.glob(pattern, root_dir=self.sheet.parent, recursive=True)  # noqa: PTH207
            if files := [
                each for match in sorted(found) if (each := self.sheet.parent / match).is_file()
            ]:
                return files
        raise InputError(f"{self.where(column)}: no file matches '{name}' from the sheet's folder.")

    def file(self, column: str) -> str | None:
        if column not in self.cells:
            return None
        files = self.files(column)
        if len(files) > 1:
            raise InputError(f"{self.where(column)}: matches {len(files)} files. Name one.")
        return str(files[0])


def read_sheet(
    path: PathLike, required: Collection[str], optional: Collection[str] = ()
) -> list[Row]:
    path, text = Path(path), read_text(path)
    try:
        header_line, header, lines = _find_header(path, text, required)
    except csv.Error as error:
        raise InputError(f"{path}: not a TSV or CSV sheet ({error}).") from None
    known = [*required, *optional]
    for column in filter(None, header):
        if column not in (*known, *_FREE_COLUMNS):
            raise InputError(
                f"{path}, line {header_line}: unknown column '{column}'. "
                f"Known: {', '.join(known)}, notes."
            )
        if header.count(column) > 1:
            raise InputError(f"{path}, line {header_line}: column '{column}' is given twice.")
    rows = []
    for line, cells in lines:
        if not any(cells) or cells[0].partition(" ")[0] == "#":
            continue
        names = header + [""] * (len(cells) - len(header))
        filled = {name: cell for name, cell in zip(names, cells, strict=False) if cell}
        if "" in filled:
            raise InputError(
                f"{path}, line {line}: '{filled['']}' is under no column. "
                "If a cell holds the separator, put it in quotes."
            )
        rows.append(Row(path, line, filled))
    if not rows:
        raise InputError(f"{path}: has no rows under its header.")
    return rows


def _find_header(
    path: Path, text: str, required: Collection[str]
) -> tuple[int, list[str], list[tuple[int, list[str]]]]:
    for delimiter in "\t;,":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        lines = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        for index, (line, cells) in enumerate(lines):
            header = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
            if set(required) <= set(header):
                return line, header, lines[index + 1 :]
    raise InputError(
        f"{path}: no line names the columns {', '.join(required)}, with tabs, semicolons or "
        "commas between them. Add that header."
    )
