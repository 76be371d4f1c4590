"""Remaining useful life from sensor readings. These names are the public API; all else is internal."""

import importlib
import os
import sys
from importlib.machinery import PathFinder
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from edge.common.errors import InputError, RulmonError
    from edge.config.prior_file import load_prior, save_prior
    from edge.model.estimate import Estimate
    from edge.model.generic import generic_prior
    from edge.model.prior import Prior
    from rulmon.cycle_counter import CycleCounter
    from rulmon.evaluating import evaluate
    from rulmon.fitting import fit
    from rulmon.monitor import Monitor
    from rulmon.replaying import replay

__all__ = [
    "CycleCounter",
    "Estimate",
    "InputError",
    "Monitor",
    "Prior",
    "RulmonError",
    "evaluate",
    "fit",
    "generic_prior",
    "load_prior",
    "replay",
    "save_prior",
]

_HOMES = {
    "CycleCounter": "rulmon.cycle_counter",
    "Estimate": "edge.model.estimate",
    "InputError": "edge.common.errors",
    "Monitor": "rulmon.monitor",
    "Prior": "edge.model.prior",
    "RulmonError": "edge.common.errors",
    "evaluate": "rulmon.evaluating",
    "fit": "rulmon.fitting",
    "generic_prior": "edge.model.generic",
    "load_prior": "edge.config.prior_file",
    "replay": "rulmon.replaying",
    "save_prior": "edge.config.prior_file",
}

_PACKAGES = ("edge", "priors", "firmware_bridge")  # ours too, under names that a user may well choose


def _shadowing(package: str) -> str | None:
    """What to tell a user whose own module would be imported in place of this package. It is not run."""
    if package in sys.modules:
        found = getattr(sys.modules[package], "__file__", None)
    else:
        found = spec.origin if (spec := PathFinder.find_spec(package)) else None
    if found is None:
        return None
    theirs = found.removesuffix(f"{os.sep}__init__.py")
    ours = f"{__path__[0]}/../{package}"  # pathlib is slow to import
    if os.path.realpath(theirs) == os.path.realpath(ours):
        return None
    return f"{theirs} hides rulmon's own package '{package}'. Rename it, or move it out of that folder."


def _failing(error: ImportError) -> object:
    def fail(*args: object, **keywords: object) -> None:
        raise error

    return fail


def __dir__() -> list[str]:
    return [*__all__, *(name for name in globals() if name.startswith("__"))]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import on first use, so that the command line starts without numpy or scipy."""
        if name not in _HOMES:
            raise AttributeError(f"module 'rulmon' has no attribute {name!r}")
        for package in ("edge", "priors") if name in ("evaluate", "fit", "replay") else ("edge",):
            if trouble := _shadowing(package):
                error = ImportError(trouble, name=package)
                # Scripts that walk the API and skip `fit` still run.
                if package == "priors" and name != "fit":
                    return _failing(error)
                raise error
        globals()[name] = getattr(importlib.import_module(_HOMES[name]), name)
        return globals()[name]
