import argparse
import math
import os
from pathlib import Path

from edge.errors import InputError, RulmonError
from edge.wording import printable

_BACKUP = "before-adopt.db"
_NAMES_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="of the daemon that takes them; stop it")
    parser.add_argument(
        "source",
        type=Path,
        metavar="STATE",
        help="the other daemon's state_dir, or a copy of its snapshot.db",
    )
    parser.add_argument(
        "assets", nargs="*", metavar="ASSET", help="all that are on CONFIG's streams and shard, if none"
    )


def run(args: argparse.Namespace) -> None:
    if os.name != "posix":
        raise RulmonError("run this on the gateway, which needs Linux or macOS.")
    from edge.config.schema import load_config  # not at the top: `--help` should not wait for numpy
    from edge.model import backend
    from edge.service import stopped
    from edge.service.adoption import adopt

    config = load_config(args.config)
    backend.load()  # whole fleets are too many for plain Python, so it is worth compiling
    with stopped.of_another(config, args.source) as donor, stopped.created(config) as owner:
        theirs, state = donor.registry.assets, owner.state
        if missing := [name for name in args.assets if name not in theirs]:
            raise InputError(
                f"{args.source} has no {_listed(missing)} on the streams and shard of {args.config}. "
                "Check the name, and that this config takes its topic."
            )
        if not theirs:
            raise InputError(f"{args.source} has no asset on the streams and shard of {args.config}.")
        done = adopt([theirs[name] for name in dict.fromkeys(args.assets or theirs)], donor, state)
        if done.overwritten:
            state.store.copy_to(config.state_dir / _BACKUP, math.inf)
        owner.save()
    print(f"Assets adopted: {done.taken:,}.")
    if done.overwritten:
        print(f"A shorter record here gave way for {_listed(done.overwritten)}. {_BACKUP} still has it.")
    if done.kept:
        print(f"Not adopted, as the record here is at least as long: {_listed(done.kept)}.")


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(map(printable, names[:_NAMES_SHOWN])) + more
