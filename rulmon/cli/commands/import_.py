import argparse
import sys
from pathlib import Path
from typing import Any

from edge.common.errors import InputError, RulmonError
from edge.common.wording import printable
from edge.config.schema import load_config
from edge.intake.stream import Stream, labels_of, load_streams
from edge.state.work import parcel
from priors.tables import Table
from rulmon.cli.flags.stream_flag import add_stream_flag, chosen_label
from rulmon.cli.flags.table_flags import add_table_flags, table_options
from rulmon.cli.stored_state import old_readings
from rulmon.cli.stored_state.access import ask, no_access

_NOT_EXACT = " Its older readings are thinned, so its estimate is close but not exact."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("config", type=Path, metavar="CONFIG", help="the daemon's config; it may be running")
    add(
        "tables",
        nargs="+",
        metavar="TABLE",
        help="a table of asset, date or age, and signals; a folder; or -",
    )
    add_stream_flag(parser)
    add("--signal", metavar="NAME", help="with --wide, which of a machine's signals the table holds")
    add("--undo", action="store_true", help="take back the import of these very tables")
    add_table_flags(parser, usual_zone="the stream's")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    streams = load_streams(config)
    by_label = dict(zip(labels_of([each.config for each in streams]), streams, strict=True))
    label, table = _read(args, by_label)
    notes = list(table.notes)
    assets = list(old_readings.assets_of(table, by_label[label], label, args.tables, notes))
    for note in notes:
        print(note, file=sys.stderr)
    try:
        config.state_dir.mkdir(parents=True, exist_ok=True)
        with parcel.written(config.state_dir, assets) as path:
            answer = ask(args.config, "/api/import", {"file": path.name, "undo": args.undo})
    except PermissionError:
        raise no_access(config) from None
    for outcome in answer["assets"]:
        print(f"{printable(outcome['asset'])}: {_words(outcome, args.undo)}")
    if not answer["saved"]:
        raise RulmonError("the state cannot be written, so this is not saved. See the daemon's log.")
    if any(outcome["added"] for outcome in answer["assets"]):
        print("To take this back, run the command with --undo.")
    if refused := sum(bool(outcome["problem"]) for outcome in answer["assets"]):
        raise InputError(
            f"{refused:,} of {len(assets):,} assets were left as they are, for the reasons above."
        )
    return 0


def _read(args: argparse.Namespace, streams: dict[str, Stream]) -> tuple[str, Table]:
    """Return the stream that is named, or else the one that fits the table, and the table as it reads it."""
    options = table_options(args)
    if args.stream is not None or len(streams) == 1:
        label = chosen_label(args.stream or "1", list(streams))
        return label, old_readings.read_for(streams[label], args.tables, options, args.signal)
    tables, errors = {}, []
    for label, stream in streams.items() if "-" not in args.tables else ():
        try:
            tables[label] = old_readings.read_for(stream, args.tables, options, args.signal)
        except InputError as error:
            errors.append(error)
    if errors and not tables:
        raise errors[0]
    if len(tables) > 1:
        known = {(each["asset"], each["stream"]) for each in ask(args.config, "/api/assets")["assets"]}
        tables = {
            label: table
            for label, table in tables.items()
            if any(
                (old_readings.name_on(streams[label], each.asset), label) in known for each in table.series
            )
        }
    if len(tables) != 1:
        raise InputError(f"say whose readings these are with --stream: {', '.join(map(repr, streams))}.")
    return tables.popitem()


def _words(outcome: dict[str, Any], is_undo: bool) -> str:
    if outcome["problem"]:
        return f"nothing was done, as {outcome['problem'].removesuffix('.')}."
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in outcome["left_out"].items())
    if is_undo:
        caution = f" {outcome['caution']}" if outcome["caution"] else ""
        return f"nothing to undo: {left_out}." if left_out else f"its import is taken back.{caution}"
    caution = "" if outcome["is_exact"] else _NOT_EXACT
    done = f"{outcome['added']:,} readings imported" + ", as a new asset" * outcome["is_new"]
    return (f"{done}. Left out: {left_out}." if left_out else f"{done}.") + caution
