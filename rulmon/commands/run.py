import argparse
import logging
import os
from pathlib import Path

from edge.errors import RulmonError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a YAML file: see docs/configuration.md")


def run(args: argparse.Namespace) -> None:
    if os.name != "posix":
        raise RulmonError("the daemon needs Linux or macOS. On Windows, run it under WSL.")
    from edge.service.lifecycle import serve  # not at the top: `--help` should not wait for numpy

    clock = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # systemd's journal adds its own
    logging.basicConfig(level=logging.INFO, format=clock + "%(levelname)s %(message)s")
    serve(args.config)
