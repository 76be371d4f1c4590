import argparse
import os
from pathlib import Path

from edge.errors import RulmonError
from edge.service.logs import start_logging


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="a YAML file: see docs/bridge.md")


def run(args: argparse.Namespace) -> None:
    if os.name != "posix":
        raise RulmonError("the bridge needs Linux or macOS.")
    from firmware_bridge.lifecycle import serve

    start_logging()
    serve(args.config)
