import argparse
import sys

import msgspec

from edge.common.wording import printable, rounded
from edge.model.estimate import Estimate
from rulmon.cli.flags.model_flags import add_model_flags, prior_from, settings_from
from rulmon.cli.flags.table_flags import add_running_flags, add_table_flags, table_options
from rulmon.cli.terminal import TableLayout, display_width
from rulmon.replaying import Replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("readings", nargs="+", metavar="READINGS", help="a table of asset, age and value; or a folder, or -")
    add("--prior", help="a prior from `rulmon fit` or `rulmon lifetimes`")
    add_model_flags(parser)
    add("--last", action="store_true", help="print only each asset's last estimate")
    add("--json", action="store_true", help="print each estimate as a line of JSON")
    add_table_flags(parser)
    add_running_flags(parser)


def run(args: argparse.Namespace) -> None:
    prior = prior_from(args)
    replay = Replay(args.readings, prior, table_options(args), settings_from(args))
    table = replay.table
    for note in table.notes:
        print(note, file=sys.stderr)
    name_width = max(len("asset"), *(display_width(printable(series.asset)) for series in table.series))
    unit = f" ({printable(replay.time_unit)})" if replay.time_unit else ""
    age, left = f"age{unit}", f"remaining{unit}"
    widths = (name_width, max(11, display_width(age)), max(10, display_width(left)), 21, 13, 0)
    layout = TableLayout(widths, "<>>><<")
    if not args.json:
        print(layout.row("asset", age, left, f"{100 * args.confidence:g} % interval", "mode", "status"))
    end = "run out" if prior.is_consumable else "fail"
    for estimate in replay.estimates(args.last):
        print(msgspec.json.encode(estimate).decode() if args.json else layout.row(*_cells(estimate, end)))
    for refusal in replay.refusals():
        print(refusal, file=sys.stderr)


def _cells(estimate: Estimate, end: str) -> list[str]:
    remarks = [estimate.status, *estimate.flags]
    if estimate.act_by is not None:
        remarks.append(f"act by {rounded(estimate.act_by)}")
    if estimate.failure_probability is not None:
        remarks.append(f"{100 * estimate.failure_probability:.0f} % to {end} within {estimate.window:g}")
    age = "unknown" if estimate.age is None else f"{estimate.age:,.8g}"
    ends = (estimate.rul_low, estimate.rul_high)
    interval = "unknown" if ends == (None, None) else " to ".join(map(rounded, ends))
    return [
        printable(estimate.asset),
        age,
        rounded(estimate.rul),
        interval,
        estimate.mode,
        ", ".join(remarks),
    ]
