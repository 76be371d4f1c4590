"""What each part of a fitted prior is worth: python -m benchmarks.accuracy.parts FOLDER

Each is taken out of the prior in turn, and nothing is fitted again.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from msgspec.structs import replace

from benchmarks.accuracy.__main__ import overall
from benchmarks.accuracy.fleets import SOURCES, PublicFleet, find
from benchmarks.accuracy.measures import forecasts, scores, three_life_trials


def without_starting_model(prior):
    return replace(prior, experience=None)


def without_calibration(prior):
    untrusting = replace(prior.experience, median_trust=0.0, interval_trust=0.0)
    return replace(prior, calibration=None, experience=untrusting)


def without_ridge(prior):
    stages = [replace(stage, correction=None) for stage in prior.calibration.stages]
    return replace(prior, calibration=replace(prior.calibration, stages=stages))


def without_rescaling(prior):
    return replace(prior, calibration=replace(prior.calibration, pace_range=None))


VARIANTS = {
    "as it is": lambda prior: prior,
    "without the starting model": without_starting_model,
    "without the calibration": without_calibration,
    "without its ridge correction": without_ridge,
    "without rescaling an odd unit's clock": without_rescaling,
}


def judge(trials, change):
    """One set's scores, from pairs of a prior and units that it has not seen."""
    return scores([case for prior, units in trials for case in forecasts(change(prior), units)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    paths = {source: find(folder, f"{source.stem}.csv") for source in SOURCES.values()}
    fleets = [PublicFleet(source, pd.read_csv(path)) for source, path in paths.items() if path]
    if not fleets:
        parser.error(f"{folder} holds none of the sets; benchmarks/accuracy/README.md lists their files")

    warnings.simplefilter("ignore")  # notes on what each fit screened out
    histories = {
        "a fleet's": [[(prior, own) for prior, _, own in fleet.folds] for fleet in fleets],
        "three lives": [list(three_life_trials(fleet)) for fleet in fleets],
    }
    print(f"Over {len(fleets)} sets:\n")
    print("| history | rulmon | error | late error | held | too late | width |\n|---|---|" + "--:|" * 5)
    for history, sets in histories.items():
        for name, change in VARIANTS.items():
            error, late, *others = pd.DataFrame(judge(trials, change) for trials in sets).apply(overall)
            cells = history, name, f"{error:.1f}", f"{late:.1f}", *(f"{each:.0f}" for each in others)
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
