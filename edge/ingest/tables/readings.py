"""Named columns -> one series an asset."""

import csv
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.ingest.tables.options import TableOptions
from edge.series import Series


@dataclass(frozen=True)
class Table:
    series: list[Series]
    notes: list[str]
    time_unit: str | None


def read_table(
    paths: Sequence[str | Path],
    columns: Sequence[str] = ("value",),
    options: TableOptions = TableOptions(),  # noqa: B008
    *,
    partial: bool = False,
) -> Table:
    rows: dict[str, dict[float, list[float]]] = {}
    for path in paths:
        try:
            text = sys.stdin.read() if path == "-" else Path(path).read_text("utf-8-sig")
            for row in csv.DictReader(text.splitlines()):
                asset = row.get(options.asset_column or "asset") or row.get("unit") or Path(path).stem
                age = float(row.get(options.age_column or "age") or row["time"])
                cells = [row.get(name) if partial else row[name] for name in columns]
                rows.setdefault(asset, {}).setdefault(age, [float(cell or "nan") for cell in cells])
        except KeyError as error:
            raise InputError(f"{path}: no column {error}") from None
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: {error}") from None
    series = [
        Series(asset, np.array(sorted(by_age)), np.array([by_age[age] for age in sorted(by_age)]))
        for asset, by_age in rows.items()
    ]
    return Table(series, [], None)
