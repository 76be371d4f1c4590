import argparse
import csv
import json
import sys
from pathlib import Path
from typing import Any

from edge.common.errors import InputError
from edge.common.spans import span_in_words, split_span
from edge.common.spreadsheet import as_text
from edge.common.wording import printable
from rulmon.cli.terminal import table, wrap

# By whether the assets are consumables.
_WORDS = {
    False: (
        "failing",
        "failures",
        "spares",
        "Failures are those to expect within {within} if nothing is replaced early, with their {confidence} "
        "range. The spares cover them and the present alarms, with that confidence.",
    ),
    True: (
        "running out",
        "run out",
        "refills",
        "So many run out within {within} unless refilled, with their {confidence} range. "
        "Only the next refill of each is counted.",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("config", type=Path, metavar="CONFIG", help="the daemon's config; it may be stopped")
    add("--within", required=True, metavar="SPAN", help="how far to look ahead, such as 90d or '6 months'")
    add("--confidence", default="0.9", metavar="P", help="that the spares are enough (default: 0.9)")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print what the API would answer")
    form.add_argument("--csv", action="store_true", help="print a row for every asset")


def run(args: argparse.Namespace) -> None:
    from rulmon.cli.stored_state.access import ask  # not at the top: `--help` should not wait for numpy

    plan = ask(args.config, "/api/plan", within=args.within, confidence=args.confidence)
    if plan["notes"] and not plan["assets"]:
        raise InputError(" ".join(plan["notes"]))
    if args.json:
        print(json.dumps(plan))
        return
    for note in filter(None, [plan["trouble"], *plan["notes"]]):
        print(printable(note), file=sys.stderr)
    if args.csv:
        _write_csv(plan["assets"])
    else:
        print(_text(plan))


def _write_csv(assets: list[dict[str, Any]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([list(assets[0])] if assets else [])
    for asset in assets:
        writer.writerow(as_text(cell) if isinstance(cell, str) else cell for cell in asset.values())


def _text(plan: dict[str, Any]) -> str:
    if not plan["assets"]:
        return "There are no assets yet."
    within, confidence = printable(_with_unit(plan)), f"{100 * plan['confidence']:g} %"
    unknown = {asset["stream"] for asset in plan["assets"] if asset["expected_failures"] is None}
    sections = []
    for is_consumable, (ending, ends, supplies, meaning) in _WORDS.items():
        streams = [
            _stream_row(each, each["stream"] in unknown)
            for each in plan["streams"]
            if each["consumable"] == is_consumable
        ]
        due = [
            _due_row(each)
            for each in plan["assets"]
            if each["is_due"] and each["consumable"] == is_consumable
        ]
        if due:
            sections.append(table([["asset", "status", "due", f"chance of {ending}"], *due], "<<<>"))
        if streams:
            sections.append(table([["stream", "assets", "due", ends, supplies], *streams]))
            sections.append(wrap(meaning.format(within=within, confidence=confidence)))
    return "\n\n".join(sections if plan["due"] else [f"Nothing is due within {within}.", *sections])


def _stream_row(stream: dict[str, Any], has_unknown_use: bool) -> list[str]:
    failures = f"{stream['expected_failures']:.1f} ({stream['failures_low']} to {stream['failures_high']})"
    return [
        printable(stream["name"]),
        *(str(stream[key]) for key in ("assets", "due")),
        "unknown" if has_unknown_use else failures,
        str(stream["spares"]),
    ]


def _with_unit(plan: dict[str, Any]) -> str:
    """Return the span with the unit that a bare number was taken in, as `90` may have been meant as days."""
    units = sorted({asset["time_unit"] or "units of age" for asset in plan["assets"]})
    return str(plan["within"]) if split_span(plan["within"])[1] else f"{plan['within']} {' or '.join(units)}"


def _chance(asset: dict[str, Any]) -> str:
    """Return the chance of failing, which is certain only once it has happened."""
    if asset["failure_probability"] is None:
        return "unknown"
    percent = round(100 * asset["failure_probability"])
    if percent == 100 and asset["status"] != "failed":
        return "over 99 %"
    return f"{percent} %" if percent else "under 1 %"


def _due_row(asset: dict[str, Any]) -> list[str]:
    when = (
        asset["due_date"]
        or f"in {span_in_words(asset['due_in'], printable(asset['time_unit'] or ''), False)}"
    )
    status = "run out" if asset["consumable"] and asset["status"] == "failed" else asset["status"]
    return [printable(asset["asset"]), status, when if asset["due_in"] else "now", _chance(asset)]
