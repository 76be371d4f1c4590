"""How the table reader's time and memory grow with the rows: python benchmarks/tables.py

On an AMD EPYC, 100,000 clean rows take 0.25 s and 48 MB. ISO dates take 0.45 s and 48 MB, day-first dates
1.61 s and 81 MB, and 26 columns 1.87 s and 266 MB. Each is 9 to 12 times what a tenth of the rows takes.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from priors.tables import read_table

ROWS = 10_000, 100_000
SIGNALS = [f"s{number}" for number in range(24)]


def _date(row: int) -> datetime:
    return datetime(2024, 1, 1) + timedelta(minutes=7 * row)


# A header, the signals to read, and a row from its number and a value.
STYLES: dict[str, tuple[str, list[str], Callable[[int, float], str]]] = {
    "clean": ("asset,age,value", ["value"], lambda row, x: f"m{row % 100},{row},{x:.6f}"),
    "decimal comma": (
        "asset;age;value",
        ["value"],
        lambda row, x: f"m{row % 100};{row};{x:.6f}".replace(".", ","),
    ),
    "ISO dates": ("asset,time,value", ["value"], lambda row, x: f"m{row % 100},{_date(row)},{x:.6f}"),
    "day-first dates": (
        "asset,time,value",
        ["value"],
        lambda row, x: f"m{row % 100},{_date(row):%d/%m/%Y %H:%M},{x:.6f}",
    ),
    "26 columns": (
        " ".join(["unit", "time", *SIGNALS]),
        SIGNALS,
        lambda row, x: f"{row % 100} {row}" + f" {x:.4f}" * len(SIGNALS),
    ),
}


def cost(path: Path, signals: list[str]) -> tuple[float, float]:
    """The least CPU seconds of three reads, and the peak megabytes of a fourth."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        read_table([path], signals)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read_table([path], signals)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main() -> None:
    print(f"| table | {ROWS[1]:,} rows | time against {ROWS[0]:,} rows | memory against {ROWS[0]:,} rows |")
    print("|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for style, (header, signals, write_row) in STYLES.items():
            costs = []
            for rows in ROWS:
                path.write_text("\n".join([header, *(write_row(row, row / rows) for row in range(rows))]))
                costs.append(cost(path, signals))
            (few_s, few_mb), (many_s, many_mb) = costs
            ratios = f"{many_s / few_s:.1f} x | {many_mb / few_mb:.1f} x"
            print(f"| {style} | {many_s:.2f} s, {many_mb:.0f} MB | {ratios} |")


if __name__ == "__main__":
    main()
