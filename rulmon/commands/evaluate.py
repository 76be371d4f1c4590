import argparse
import sys
import textwrap
from pathlib import Path

import msgspec

from edge.errors import InputError
from edge.wording import printable
from priors import evaluation_summary as wording
from priors.evaluation import cross_validate
from priors.report.evaluation import evaluation_page
from priors.report.page import save_page
from rulmon.commands.fit_flags import add_fit_flags, read_history, working_on

WIDTH = 79


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write a page with charts")
    parser.add_argument("--json", action="store_true", help="print the figures and the verdict as JSON")
    add_fit_flags(parser)


def run(args: argparse.Namespace) -> None:
    if args.report and args.report.resolve() in {Path(path).resolve() for path in args.history}:
        raise InputError(f"{args.report}: that is the history itself; choose another name for the report")
    if args.report and (args.report.is_dir() or not args.report.parent.is_dir()):
        raise InputError(f"{args.report}: cannot write the report there; name a file in a folder that exists")
    histories, options = read_history(args)
    with working_on(args) as progress:
        trial = cross_validate(histories, options, progress)
    summary = wording.summarise(trial)
    try:
        print(msgspec.json.encode(summary).decode() if args.json else _text(summary), flush=True)
    finally:  # a closed pipe does not cost the report, nor a full disk the figures
        if args.report:
            source = printable(Path(args.history[0]).name) + (" and others" if args.history[1:] else "")
            save_page(evaluation_page(trial, summary, source), args.report)
            print(f"Wrote {printable(str(args.report))}.", file=sys.stderr)


def _text(summary: wording.Summary) -> str:
    reasons = [_wrap(f"- {reason}", "  ") for reason in summary.verdict.reasons]
    paragraphs = [
        "\n".join(map(_wrap, wording.preamble(summary))),
        _columns(wording.stage_table(summary)),
        _wrap(wording.STAGE_KEY),
        _columns(wording.metric_table(summary)),
        _wrap(wording.METRIC_KEY),
        "\n".join([f"Verdict: {summary.verdict.headline}", *reasons]),
    ]
    return "\n\n".join(paragraphs)


def _wrap(text: str, indent: str = "") -> str:
    """Never between a number and its percent sign."""
    return textwrap.fill(text.replace(" %", "\0%"), WIDTH, subsequent_indent=indent).replace("\0", " ")


def _columns(table: wording.Table) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in table)
