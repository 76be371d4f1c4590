"""Named columns -> rows of asset, age and values."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from edge.common.arrays import Floats
from edge.common.errors import InputError
from edge.common.levels import level_code
from edge.common.spans import HOURS_IN, hours_in, unit_of_time
from edge.common.wording import some_of
from priors.tables import roles
from priors.tables.age_column import read_ages, read_times
from priors.tables.failure_marks import asks_if_working, read_failures
from priors.tables.gateways import Exports
from priors.tables.layout import unit_in
from priors.tables.limits import within_memory
from priors.tables.mixtures import FieldCheck, refuse_mixed_fleet
from priors.tables.notes import Notes
from priors.tables.numbers import is_number, is_words, read_levels
from priors.tables.quality import blank_bad_values, quality_columns
from priors.tables.renaming import headers_by_name, rename
from priors.tables.rows import Fault, Legend, Rows, check_repeats, in_order, split_assets, usable_rows
from priors.tables.running import max_gap_hours, read_states, while_running
from priors.tables.selection import drop_markers, select_rows
from priors.tables.series import Series
from priors.tables.sheet import Sheet, Source, name_of, read_sheets
from priors.tables.table_options import TableOptions

_DEFAULTS = TableOptions()


@dataclass(frozen=True)
class Table:
    series: list[Series]  # in order of first appearance
    notes: list[str]  # for standard error
    time_unit: str | None  # "hours" for ages made from dates or durations; else what its column says
    words: dict[float, str] = field(default_factory=dict)  # what covariates' codes stand for
    lines: list[NDArray[np.intp]] = field(default_factory=list)  # of each series' rows, in their files
    units: dict[tuple[int, str], str] = field(default_factory=dict)  # a file, by a column's place and unit

    def in_unit(self, unit: str | None) -> "Table":
        """The table in this unit, if its own is known. Raises InputError unless the unit is of time."""
        if not (self.time_unit and unit):
            return self
        if not (known := unit_of_time(unit)):
            raise InputError(f"the table's ages are in {self.time_unit}, which cannot be turned into {unit}")
        size = HOURS_IN[known] / hours_in(self.time_unit)
        series = [
            replace(
                one,
                ages=one.ages / size,
                earlier_failures=tuple(age / size for age in one.earlier_failures),
            )
            for one in self.series
        ]
        return replace(self, series=series, time_unit=unit)


def read_table(
    paths: Sequence[Source],
    columns: Sequence[str] = ("value",),
    options: TableOptions = _DEFAULTS,
    *,
    partial: bool = False,
    covariates: Collection[str] = (),
    categorical: Collection[str] = (),
    any_order: bool = False,
    as_sent: bool = False,
) -> Table:
    """Read files, folders, "-" or DataFrames as one table, and split it into a series for each asset.

    Args:
        paths: What to read.
        columns: The signals, conditions and covariates, in the order that a series is to have them.
        options: Where the table keeps what.
        partial: Some of `columns` may be absent.
        covariates: The columns that may hold words. If all may, an age alone is a reading.
        categorical: Those of them in which even `10 kV` is a word.
        any_order: The order of the rows must not matter, so rows that share an age give their median.
        as_sent: Give each asset's rows in the order in which they were most likely read, so that a wrong
            age or a counter's reset stays in its place. The ages then need not rise.

    Raises:
        InputError: With the place and a remedy, if the table cannot be read or could mean two things.
    """
    columns = [options.value_column, *columns[1:]] if options.value_column else columns
    headers = headers_by_name(options.column)
    expected = [
        *columns,
        *headers.values(),
        *([options.asset_column] if options.asset_column else roles.ASSET_NAMES),
        *([options.age_column] if options.age_column else roles.AGE_NAMES),
    ]
    notes, source = Notes(), ", ".join(map(name_of, paths[:3]))
    max_gap = max_gap_hours(options)
    reader = _Reader(columns, options, partial, covariates, categorical, as_sent)
    with within_memory(source):
        for sheet in read_sheets(paths, expected, options.file_format, notes):
            rename(sheet, headers, partial)
            reader.add(sheet)
        if not reader.parts:
            raise InputError(
                f"{source}: no row meets --where. Check it." if paths else "Name a table to read."
            )
        reader.legend.assets = reader.exports.plain_where_possible(reader.legend.assets)
        rows = Rows._make(map(np.concatenate, zip(*reader.parts, strict=True)))
        dated = "dates" in reader.age_kinds
        if options.running:
            as_sent = as_sent and not dated  # running hours are counted along the sorted dates
            rows, dated = while_running(rows, np.concatenate(reader.states), dated, max_gap, notes), False
        rows = in_order(usable_rows(rows, reader.legend, notes), as_sent)
        if columns and not (options.merge_repeats or options.asset_per_file):
            check_repeats(rows, reader.legend, dated)
        found = split_assets(
            rows,
            reader.legend,
            notes,
            dated=dated,
            merge=any_order or options.merge_repeats,
            coded=[place for place, name in enumerate(columns) if name in covariates],
        )
    time_unit = unit_of_time(reader.time_unit) if "numbers" in reader.age_kinds else "hours"
    series, lines = map(list, zip(*found, strict=True))
    return Table(series, notes.lines(), time_unit, reader.words, lines, reader.stated_units)


class _Reader:
    """Gathers the rows of sheet after sheet, and holds the sheets to agree."""

    def __init__(
        self,
        columns: Sequence[str],
        options: TableOptions,
        partial: bool,
        covariates: Collection[str],
        categorical: Collection[str],
        as_sent: bool,
    ) -> None:
        self._columns, self._options, self._partial = columns, options, partial
        self._covariates, self._categorical, self._as_sent = covariates, categorical, as_sent
        self._age_alone = all(name in covariates for name in columns)
        self._fields = FieldCheck(options.merge_repeats or options.asset_per_file, may_reset=as_sent)
        self._units: dict[str, dict[str, str]] = {}  # for each signal, each unit and where it was first
        self.parts: list[Rows] = []
        self.states: list[Floats] = []  # for each part, whether the machine runs
        self.legend = Legend()
        self.exports = Exports()
        self.age_kinds: dict[str, str] = {}  # and the first sheet with each
        self.words: dict[float, str] = {}
        self.stated_units: dict[tuple[int, str], str] = {}
        self.time_unit: str | None = None  # by a column of that name, as `rulmon export` writes

    def add(self, sheet: Sheet) -> None:
        options = self._options
        named = roles.age_column(sheet, options)
        age_column = named or 0
        drop_markers(sheet, 0)
        clauses = select_rows(sheet, options.where)
        if not sheet.lines:
            return
        settled = [column for column, clause in clauses.items() if clause.keeps_all]
        if options.wide:
            self._add_wide(sheet, age_column, list(clauses), settled, by_place=named is None)
        else:
            self._add_long(sheet, age_column, list(clauses), settled)

    def _add_long(self, sheet: Sheet, age_column: int, selected: list[int], settled: list[int]) -> None:
        """Take a sheet with a row a reading."""
        options, columns = self._options, self._columns
        present = roles.signal_columns(sheet, columns, self._partial, self._age_alone)
        asset_column, failed_column = roles.asset_column(sheet, options), roles.failed_column(sheet, options)
        if asset_column:  # the first has been seen to
            drop_markers(sheet, asset_column)
        taken = {age_column, *present.values(), *(c for c in (asset_column, failed_column) if c is not None)}
        if options.running:
            states, told_by = read_states(sheet, options.running)
            self.states.append(states)
            taken.update(told_by)
        qualities = quality_columns(sheet, [*taken, *selected])
        sensed = [column for place, column in present.items() if columns[place] not in self._covariates]
        bad = blank_bad_values(sheet, sensed, qualities)

        values = np.full((len(sheet.lines), len(columns)), np.nan)
        numeric = {}
        for place, column in present.items():
            name = columns[place]
            if name in self._covariates and is_words(sheet.text(column), name in self._categorical):
                values[:, place] = self._level_codes(sheet, column)
            else:
                numeric[place] = column
        (ages, kind), values[:, list(numeric)] = read_ages(sheet, age_column, list(numeric.values()), options)
        for place, column in numeric.items():
            self._check_unit(sheet, column, columns[place])
            self._note_unit(sheet, column, place)
        names = [sheet.stem] * len(ages) if asset_column is None else sheet.text(asset_column)
        failed = np.full(len(ages), np.nan) if failed_column is None else _failures(sheet, failed_column)
        assets = self._number_assets(self.exports.kept_apart(sheet, names))
        if present:
            first = values[:, min(present)]
            if not (options.asset_column or options.asset_per_file) and sheet.find("asset") is None:
                refuse_mixed_fleet(sheet, taken, names, ages, first)
            self._fields.check(sheet, [*taken, *qualities, *settled], assets, ages, first)

        empty = np.isnan(values).all(axis=1) & (failed != 1) & (not self._age_alone)  # a failure needs none
        is_read = ~np.isnan(values).all(axis=1) | self._age_alone
        ages = self.exports.in_one_unit(sheet, ages, is_read)
        self._note_time_unit(sheet, is_read)
        faults = {Fault("row", reason): empty & where.any(axis=1) for reason, where in bad.items()}
        for reason, where in bad.items():
            if (rows := np.flatnonzero(where.any(axis=1) & ~empty)).size:
                sheet.notes.add(
                    sheet.where(rows[0]), f"took as blank values in {{n}} row{{s}} {reason}", len(rows)
                )
        is_sparse = 2 * empty.sum() > len(empty) and _others_have_rows(sheet, [*taken, *qualities], empty)
        faults[Fault("row", "with no value", not is_sparse)] = empty
        self._keep(sheet, "row", age_column, kind, assets, ages, values, failed, faults)

    def _add_wide(
        self, sheet: Sheet, age_column: int, selected: list[int], settled: list[int], by_place: bool
    ) -> None:
        """Take a sheet with a column an asset."""
        if len(self._columns) > 1:
            raise InputError(
                f"{sheet.source}: --wide holds one signal, not {len(self._columns)}. Use a row a reading."
            )
        clocks = {age_column, *(column for column in map(sheet.find, roles.AGE_NAMES) if column is not None)}
        qualities = quality_columns(sheet, clocks)
        signals = roles.wide_columns(sheet, [*clocks, *qualities])
        bad = blank_bad_values(sheet, signals, {c: on for c, on in qualities.items() if c not in selected})
        (ages, kind), values = read_ages(sheet, age_column, signals, self._options)
        if by_place:
            roles.check_first_column(sheet, ages)
        for column in signals:
            self._check_unit(sheet, column, "")
            self._note_unit(sheet, column, 0)
        taken = [*clocks, *qualities, *signals, *settled]
        self._fields.check(sheet, taken, np.zeros(len(ages), np.intp), ages, values[:, 0])
        assets = self._number_assets([sheet.names[column] for column in signals]).repeat(len(ages))
        ages = np.tile(ages, len(signals))
        values = values.T.reshape(-1, 1)
        faults = {Fault("cell", reason): where.T.ravel() for reason, where in bad.items()}
        faults[Fault("cell", "with no value", is_loss=False)] = np.isnan(values[:, 0])
        self._keep(sheet, "cell", age_column, kind, assets, ages, values, np.full(len(ages), np.nan), faults)

    def _keep(
        self,
        sheet: Sheet,
        noun: str,
        age_column: int,
        kind: str,
        assets: NDArray[np.intp],
        ages: Floats,
        values: Floats,
        failed: Floats,
        value_faults: dict[Fault, NDArray[np.bool_]],
    ) -> None:
        """Add a sheet's rows, each with the first of its faults."""
        self.age_kinds.setdefault(kind, sheet.source)
        if len(self.age_kinds) > 1:
            mixed = " but ".join(f"{source} has {kind} for ages" for kind, source in self.age_kinds.items())
            raise InputError(f"{mixed}. Use one kind in all files.")
        legend = self.legend
        faults = {
            Fault(noun, "with no age"): np.isnan(ages),
            Fault(noun, "with no asset"): assets == legend.assets.get("", -1),
            Fault(noun, "with a negative age"): (ages < 0) & (kind != "dates"),
            **value_faults,
        }
        numbers = [legend.faults.setdefault(fault, len(legend.faults)) for fault in faults]
        first_faults = np.select(list(faults.values()), numbers, -1)
        copies = len(ages) // len(sheet.lines)  # a wide sheet's rows come once for each asset
        lines, times = np.tile(sheet.lines, copies), np.full(len(ages), np.nan)
        if self._as_sent and kind != "dates":
            times = np.tile(read_times(sheet, age_column, self._options), copies)
        files = np.full_like(lines, len(legend.files))
        self.parts.append(Rows(assets, ages, values, failed, first_faults, files, lines, times))
        legend.files.append(f"{sheet.source}, {sheet.line_noun}")

    def _number_assets(self, names: list[str]) -> NDArray[np.intp]:
        numbers = self.legend.assets
        for name in dict.fromkeys(names):
            numbers.setdefault(name, len(numbers))
        return np.array([numbers[name] for name in names])

    def _level_codes(self, sheet: Sheet, column: int) -> list[float]:
        levels = read_levels(sheet, column)
        codes = {level: level_code(level) for level in set(levels)}
        self.words |= {
            code: min(level, self.words.get(code, level)) for level, code in codes.items() if level
        }
        return [codes[level] for level in levels]

    def _note_time_unit(self, sheet: Sheet, rows: NDArray[np.bool_]) -> None:
        if (column := sheet.find("time_unit")) is None:
            return
        names = {self.time_unit, *compress(sheet.text(column), rows)}
        units = sorted({unit_of_time(name) or name for name in names if name})
        if len(units) > 1:
            raise InputError(
                f"{sheet.source}: its ages are in {some_of(units)}.\n"
                f"Choose one, as in --where 'time_unit={units[0]}'."
            )
        self.time_unit = units[0] if units else None

    def _note_unit(self, sheet: Sheet, column: int, place: int) -> None:
        if unit := sheet.units.get(column) or unit_in(sheet.names[column]):
            self.stated_units.setdefault((place, unit), sheet.source)

    def _check_unit(self, sheet: Sheet, column: int, signal: str) -> None:
        if unit := sheet.units.get(column):
            units = self._units.setdefault(signal, {})
            units.setdefault(unit, f"'{sheet.names[column]}' of {sheet.source}")
            if len(units) > 1:
                mixed = " but ".join(f"{where} is in {unit}" for unit, where in units.items())
                raise InputError(f"{mixed}.\nExport one signal, in one unit.")


def _failures(sheet: Sheet, column: int) -> Floats:
    failed = read_failures(sheet, column)
    blank = np.isnan(failed)
    if asks_if_working(sheet.names[column]) and blank.any() and set(failed[~blank]) == {0}:
        problem = "is blank, and no row marks a failure.\nFill in that column for every asset."
        raise sheet.error(int(blank.argmax()), column, problem)
    return failed


def _others_have_rows(sheet: Sheet, taken: Collection[int], rows: NDArray[np.bool_]) -> bool:
    """Whether these rows hold another sensor's readings, as in an export of sensors with different rates."""
    sample = np.flatnonzero(rows)[:: rows.sum() // 100 + 1].tolist()
    others = (sheet.cells(column) for column in range(len(sheet.names)) if column not in taken)
    return any(len({cells[row] for row in sample if is_number(cells[row])}) > 2 for cells in others)
