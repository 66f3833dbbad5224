"""Tab-separated tables, in which users' names stay text."""

from collections.abc import Iterable

import pandas as pd

from direct3g.files import PathLike, atomic_output

_NAME_COLUMNS = ("scanner", "phantom", "n_hits")
# A spreadsheet would run a cell that starts with one of these.
_FORMULA_START = r"^(?=['=+\-@])"


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    table = table.copy()
    for column in table.columns.intersection(_NAME_COLUMNS):
        table[column] = table[column].astype(str).str.replace(_FORMULA_START, "'", regex=True)
    with atomic_output(path) as scratch:
        table.to_csv(scratch, sep="\t", index=False, float_format="%.6g")


def read_table(path: PathLike) -> pd.DataFrame:
    as_text = dict.fromkeys(_NAME_COLUMNS, lambda cell: cell.removeprefix("'"))
    return pd.read_csv(path, sep="\t", converters=as_text, keep_default_na=False, na_values=[""])


def labelled(table: pd.DataFrame, **labels: object) -> pd.DataFrame:
    """With constant columns in front."""
    return table.assign(**labels)[[*labels, *table.columns]]


def concatenate(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    tables = list(tables)
    filled = [table for table in tables if len(table)]
    return pd.concat(filled or tables or [pd.DataFrame(columns=["scanner"])], ignore_index=True)


def rows_of_scanner(tables: dict[str, pd.DataFrame], scanner: str) -> dict[str, pd.DataFrame]:
    return {
        name: table[table["scanner"] == scanner].drop(columns="scanner")
        for name, table in tables.items()
    }


def cut_table(header: dict) -> pd.DataFrame:
    """How many events each cut keeps, from the header of an event file as plain values."""
    decays = header["acquisition"]["decays"]
    cuts = header["cuts"]
    if decays:
        # The header's decays are those of the kept events, where a surplus was dropped.
        surplus = cuts.get("energy window", header["events"]) / header["events"]
        cuts = {"decays": round(decays * surplus), **cuts}
    table = pd.DataFrame({"cut": list(cuts), "events": list(cuts.values())})
    return table.assign(share=table["events"] / table["events"][0])
