import argparse
import json
import shlex
import shutil
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

from edge.common.errors import InputError, RulmonError
from edge.common.spans import span_in_words
from edge.common.wording import day_in_words, printable, some_of
from rulmon.cli.terminal import table, wrap

CHECK_CODES = {"ok": 0, "retired": 0, "warning": 1, "stale": 1, "critical": 2, "failed": 2}
UNKNOWN = 3
_ALARMS_SHOWN, _RETIRED_SHOWN = 5, 20
_LOG_WORDS = {
    "alarm": "Status",
    "service": "Serviced",
    "note": "Noted",
    "acknowledgement": "Acknowledged",
    "import": "Imported",
    "replacement": "Replaced",
    "retirement": "Retired",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the daemon's config; it may be stopped")
    parser.add_argument("asset", nargs="?", metavar="ASSET", help="show this one, with a chart")
    parser.add_argument("--json", action="store_true", help="print what the page's API would answer")
    parser.add_argument(
        "--check",
        action="store_true",
        help="exit with 1 for warning or stale, 2 for critical or failed, 3 if nothing is being monitored",
    )
    parser.add_argument(
        "--record",
        nargs="?",
        const="1 year",
        metavar="SPAN",
        help="say how right the alarms have been over the last SPAN (default: 1 year)",
    )
    parser.add_argument("--csv", action="store_true", help="with --record: print a row for each case")


def run(args: argparse.Namespace) -> int:
    from rulmon.cli.stored_state.access import ask  # not at the top: `--help` should not wait for numpy

    if args.record is not None or args.csv:
        _show_record(args)
        return 0
    try:
        one = args.asset is not None
        answer = ask(args.config, "/api/asset", name=args.asset) if one else ask(args.config, "/api/assets")
    except (RulmonError, OSError) as error:
        if not args.check:
            raise
        print(f"rulmon: {error}", file=sys.stderr)
        return UNKNOWN
    if args.json:
        print(json.dumps(answer))
    else:
        lines = _detail(answer, args.config) if one else [*_overview(answer), *_retired(answer)]
        lines[:0] = filter(None, [answer["trouble"], *map(wrap, answer.get("untold", ()))])
        encoding = sys.stdout.encoding or "utf-8"
        print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))
    return _check_code(answer) if args.check else 0


def _show_record(args: argparse.Namespace) -> None:
    from rulmon.cli.stored_state.access import ask

    if args.record is None or args.check or (args.csv and args.json):
        raise InputError("give --record alone, or with one of --csv and --json.")
    whose = {} if args.asset is None else {"name": args.asset}
    record = ask(args.config, "/api/record", None, within=args.record, **whose)
    if args.json:
        print(json.dumps(record))
    elif args.csv:
        from edge.outputs.web.track_record import as_csv

        sys.stdout.buffer.write(as_csv(record["cases"]))
    else:
        print(f"Since {day_in_words(datetime.fromisoformat(record['since']))}:")
        print(table(record["words"], "<><"))


def _check_code(answer: dict[str, Any]) -> int:
    if answer["trouble"]:
        return UNKNOWN
    statuses = [
        asset.get(key, "ok") for asset in answer.get("assets", [answer]) for key in ("status", "alarm")
    ]
    return max((CHECK_CODES[status] for status in statuses), default=0)


def _overview(fleet: dict[str, Any]) -> list[str]:
    if not fleet["assets"]:
        return [
            "No assets yet. Each appears with its first reading; `rulmon doctor` shows what is coming in."
        ]
    assets = fleet["assets"]
    rows = [
        [
            "ASSET",
            "STATUS",
            "LEVEL",
            "ACT BY",
            "TIME LEFT" if all(each["consumable"] for each in assets) else "LIFE LEFT",
        ]
    ]
    for asset in assets:
        life = asset["remaining"].partition("; ")[0]  # a second date would be taken for the one to act by
        level, raw, peak = ((asset["gauge"] or {}).get(key) for key in ("level", "raw", "peak"))
        if aside := ", ".join(filter(None, [raw and f"reads {raw}", peak])):
            level = f"{level} ({aside})"
        rows.append(
            [*map(printable, [asset["asset"], _status(asset), level or "-", asset["due"] or "-", life])]
        )
    run_out = sum(_word_for(asset["alarm"], asset) == "run out" for asset in assets)
    counts = {"failed": 0, "run out": run_out} | fleet["shown_counts"] | {"retired": 0}
    counts["failed"] -= run_out
    heading = ", ".join(f"{count:,} {status}" for status, count in counts.items() if count)
    lines = [f"{printable(fleet['gateway'])}: {heading}", table(rows, "<<<<<")]
    for asset in assets:
        if advice := _advice(asset):
            lines += ["", wrap(f"{printable(asset['asset'])}: {' '.join(advice)}")]
    return lines


def _retired(fleet: dict[str, Any]) -> list[str]:
    names = fleet["retired"]["names"]
    return ["", wrap(f"Retired, the latest first: {some_of(names, _RETIRED_SHOWN)}")] if names else []


def _advice(asset: dict[str, Any]) -> list[str]:
    """Return what to do about an asset and why, in sentences."""
    is_stale = asset["status"] == "stale"  # its caution says both, and more exactly
    task = asset.get("task") if not is_stale or asset["alarm"] != "ok" else None
    reason = None if is_stale else asset.get("reason")
    is_repeated = task and reason and (task.lower() in reason.lower() or " a refill" in reason)
    said = [None if is_repeated else task, reason, *asset.get("cautions", [])]
    return [_sentence(text) for text in said if text]


def _sentence(text: str) -> str:
    return printable(f"{text[0].upper()}{text[1:]}{'' if text.endswith(('.', '?')) else '.'}")


def _detail(asset: dict[str, Any], config: Path) -> list[str]:
    name, life = printable(asset["asset"]), printable(asset["remaining"])
    lines = [f"{name}: {life}" if _status(asset) == "waiting" else f"{name}: {_status(asset)}, {life}"]
    if advice := " ".join(_advice(asset)) or asset.get("why_ok"):
        lines.append(wrap(advice))
    if drop := asset.get("looks_replaced"):  # not wrapped, so that its commands can be copied
        lines.append(drop["question"].replace("CONFIG ASSET", shlex.join([printable(str(config)), name])))
    if asset.get("due"):
        lines.append(f"Act by: {printable(asset['due'])}.")
    remarks = [note for note in asset.get("notes", []) if note not in asset["cautions"]]
    if small_print := [_sentence(text) for text in [asset.get("facts"), *remarks] if text]:
        lines.append(wrap(" ".join(small_print)))
    for signal, chart in asset.get("charts", {}).items():
        if chart["history"]:
            from rulmon.cli.wear_chart import wear_chart  # needs numpy

            room = shutil.get_terminal_size().columns - 12  # beside the labels
            title = printable(f"{signal}: {chart['level']}") if chart["level"] else "health index"
            lines += ["", title, *wear_chart(chart, asset, min(max(room, 30), 100))]
            lines += [wrap(printable(chart["correction"]))] if chart.get("correction") else []
    if asset["log"]:
        lines.append("")
    alarms = [line for line in asset["log"] if line["kind"] == "alarm"]
    shown = (line for line in asset["log"] if line["kind"] != "looks_replaced")
    return lines + [_log_line(line, asset) for line in shown if line not in alarms[:-_ALARMS_SHOWN]]


def _status(asset: dict[str, Any]) -> str:
    status = _word_for(asset.get("shown", asset["status"]), asset)
    if status == "stale" and asset["alarm"] != "ok":
        status = f"{_word_for(asset['alarm'], asset)} and stale"
    return f"{status} (acknowledged)" if asset.get("acknowledged") else status


def _word_for(status: str, asset: dict[str, Any]) -> str:
    return "run out" if status == "failed" and asset.get("consumable") else status


def _log_line(line: dict[str, Any], asset: dict[str, Any]) -> str:
    when = datetime.fromisoformat(line["time"]).astimezone()
    number = f" (no. {line['id']})" if line["id"] and line["kind"] != "alarm" else ""
    span = line["age"] and span_in_words(line["age"], asset.get("time_unit"), asset.get("calendar", False), 3)
    age = f", at age {printable(span)}" if span else ""
    result = "no fault found" if line.get("no_fault") else line["outcome"] or _word_for(line["status"], asset)
    head = f"{_LOG_WORDS[line['kind']]} {day_in_words(when)} {when:%H:%M}{age}{number}" + (
        f": {result}." if result else "."
    )
    return wrap(" ".join([head, *map(printable, (line["text"] or "").splitlines())]), "  ")
