import argparse
import logging
import os
from pathlib import Path

from edge.errors import RulmonError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a YAML file: see docs/bridge.md")


def run(args: argparse.Namespace) -> None:
    if os.name != "posix":
        raise RulmonError("the bridge needs Linux or macOS.")
    from firmware_bridge.lifecycle import serve

    clock = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # systemd's journal adds its own
    logging.basicConfig(level=logging.INFO, format=clock + "%(levelname)s %(message)s")
    serve(args.config)
