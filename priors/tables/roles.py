"""Which columns of a sheet hold the ages, the assets, the signals and the failures."""

from collections.abc import Collection, Sequence

import numpy as np

from edge.common.arrays import Floats
from edge.common.errors import InputError
from priors.tables.age_column import column_of_times
from priors.tables.cell_units import is_measure
from priors.tables.numbers import is_number
from priors.tables.renaming import suggestion
from priors.tables.sheet import Sheet
from priors.tables.table_options import TableOptions

ASSET_NAMES = ("asset", "unit")
AGE_NAMES = ("age", "time", "timestamp", "datetime", "date")
_FAILED_NAMES = ("failed", "censored", "suspended")
_AGE_REMEDY = (
    "Name the ages with --age-column, or give --wide if they come first and each asset has a column."
)


def age_column(sheet: Sheet, options: TableOptions) -> int | None:
    """None for a wide sheet that names none, as its first column is then taken."""
    if options.age_column:
        return sheet.require(options.age_column, _AGE_REMEDY)
    if (column := sheet.find(*AGE_NAMES)) is not None or options.wide:
        return column
    return sheet.require("age", _AGE_REMEDY) if (column := column_of_times(sheet)) is None else column


def signal_columns(sheet: Sheet, columns: Sequence[str], partial: bool, age_alone: bool) -> dict[int, int]:
    """Place among `columns` -> column of the sheet."""
    absent = [name for name in columns if sheet.find(name) is None]
    if not partial or (len(absent) == len(columns) and not age_alone):
        absent = []
    for name in absent:
        cure = f"; did you mean {flag}?" if (flag := suggestion(sheet, name, columns)) else ""
        sheet.notes.add(sheet.source, f"no column '{name}': taken as blank{cure}")
    remedy = (
        "Name the readings with --value-column, or give --wide if each asset has a column."
        if len(columns) == 1
        else "Check the names asked for, or give --column NAME=HEADER, or rename the columns with --names."
    )
    return {place: sheet.require(name, remedy) for place, name in enumerate(columns) if name not in absent}


def wide_columns(sheet: Sheet, taken: Collection[int]) -> list[int]:
    assets, ignored = [], []
    for column, name in enumerate(sheet.names):
        if column in taken:
            continue
        if column not in sheet.unnamed and any(is_number(c) or is_measure(c) for c in sheet.cells(column)):
            assets.append(column)
            sheet.find(name)  # refuses a name used twice
        elif column not in sheet.unnamed or any(sheet.text(column)):
            ignored.append(column)
            sheet.notes.add(f"{sheet.source}: {name}", "ignored {n} column{s} with no name or no numbers")
    if not assets:
        problem = "no named column of numbers beside the ages. Check --wide."
        if ignored:
            raise sheet.error(0, ignored[0], f"is not a number: there is {problem}")
        raise InputError(f"{sheet.source}: {problem}")
    return assets


def check_first_column(sheet: Sheet, ages: Floats) -> None:
    """Refuse a first column that is taken for the ages by its place alone, unless it rises."""
    falling = np.flatnonzero(ages < np.fmax.accumulate(ages))
    if falling.size:
        problem = "is less than one above it: are these the ages?\nName the ages with --age-column."
        raise sheet.error(int(falling[0]), 0, problem)
    sheet.notes.add(sheet.source, f"took '{sheet.names[0]}' for the ages; --age-column names another")


def asset_column(sheet: Sheet, options: TableOptions) -> int | None:
    if options.asset_column:
        return sheet.require(options.asset_column, "Check --asset-column.")
    if options.asset_per_file:
        return None
    if (column := sheet.find(*ASSET_NAMES)) is None:
        sheet.notes.add(sheet.source, "no asset column: took a file for an asset; --asset-column names one")
    return column


def failed_column(sheet: Sheet, options: TableOptions) -> int | None:
    named = options.failed_column
    return sheet.require(named, "Check --failed-column.") if named else sheet.find(*_FAILED_NAMES)
