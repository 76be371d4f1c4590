"""The tables of README.md here, which says what the folder holds: python -m benchmarks.accuracy FOLDER"""

import argparse
import sys
import warnings
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

from benchmarks.accuracy import measures, turbofans
from benchmarks.accuracy.fleets import SOURCES, PublicFleet, find

MEASURES = {
    "fitted": measures.fitted,
    "covariates": measures.covariates,
    "day-one": measures.day_one,
    "three-lives": measures.three_lives,
    "early-failures": measures.early_failures,
    "alarms": measures.alarms,
}
TABLES = [*MEASURES, "turbofans"]
COUNTS, RATES = ("units", "engines"), ("held", "too late", "missed")
DECIMALS = dict.fromkeys([*COUNTS, *RATES, "width"], 0) | dict.fromkeys(
    ["cost", "best limit", "best age", "ratio", "RMSE", "MAE"], 2
)


def overall(column):
    if column.name in COUNTS:
        return column.sum()
    return column.mean() if column.name in RATES else gmean(column)


def show(title, rows):
    if not rows:
        return
    table = pd.DataFrame(rows).T
    if title != "turbofans":
        table.loc["**all**"] = table.apply(overall)
    print(f"\n## {title}\n\n| set | {' | '.join(table)} |\n|---|{'--:|' * len(table.columns)}")
    for name, row in table.iterrows():
        cells = (f"{figure:.{DECIMALS.get(column, 1)}f}" for column, figure in row.items())
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main(arguments=None):
    names = [*SOURCES, *turbofans.SETS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--sets", nargs="+", choices=names, default=names)
    parser.add_argument("--method", choices=["auto", "paper", "hbnn"], default="auto", help="for one signal")
    args = parser.parse_args(arguments)

    fleets, engines = [], {}
    for name in args.sets:
        if name in SOURCES and (path := find(args.folder, f"{SOURCES[name].stem}.csv")):
            table = pd.read_csv(path)
            source = SOURCES[name]
            if missing := {"unit", "time", "value", source.group, *source.covariates} - set(table):
                parser.error(f"{path} has no column {', '.join(sorted(missing))}")
            fleets.append(PublicFleet(source, table, args.method))
        elif name in turbofans.SETS and all(paths := turbofans.files(args.folder, name)):
            engines[name] = paths
        else:
            print(f"{name} is left out: its data is not in {args.folder}", file=sys.stderr)
    if not fleets and not engines:
        parser.error(f"{args.folder} holds none of the sets; benchmarks/accuracy/README.md lists them")

    with warnings.catch_warnings(action="ignore"):  # notes on what each fit screened out
        for title in args.tables:
            if title == "turbofans":
                show(title, {name: turbofans.last_cycles(*paths) for name, paths in engines.items()})
            else:
                show(title, {each.source.title: row for each in fleets if (row := MEASURES[title](each))})


if __name__ == "__main__":
    main()
