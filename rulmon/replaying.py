"""`rulmon replay`, for the command and for Python."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_type_hints

import msgspec
import numpy as np

from edge.common.errors import InputError
from edge.model.estimate import Estimate
from edge.model.generic import Conditions, generic_prior, read_effects, with_time_unit
from edge.model.prior import Direction, Prior, with_effects
from edge.model.settings import Settings
from priors.tables import TableOptions, read_table
from priors.tables.frames import Frame, is_frame
from priors.tables.series import Series
from priors.tables.sheet import Source, name_of
from rulmon.arguments import prior_of, refuse_unknown
from rulmon.clocks import seconds_in
from rulmon.monitor import Monitor
from rulmon.table_arguments import TABLE_KEYWORDS, TableLike, sources_of, table_options

_SETTINGS = Settings.__struct_fields__


def replay(
    readings: TableLike,
    prior: Prior | str | os.PathLike[str] | None = None,
    *,
    threshold: float | str | None = None,
    expected_life: float | str | None = None,
    direction: Direction | None = None,
    conditions: Conditions = (),
    consumable: bool = False,
    last: bool = False,
    **keywords: Any,
) -> Any:
    """Estimate remaining life at each reading of a table, as `rulmon replay` does.

    Notes, such as rows that were left out or readings that were refused, come as warnings.

    Args:
        readings: A pandas DataFrame, or the path of a table, with asset, age and value. Dates become ages,
            from each asset's first reading.
        prior: From `fit`, `generic_prior` or `load_prior`, or the path of one.
        threshold: With no prior: the signal's level at failure. With neither, only changes are reported.
        expected_life: With a threshold: a guess at a typical life.
        direction: With no prior: whether wear moves the signal "up" or "down".
        conditions: Columns that move the signal besides wear, as for `generic_prior`.
        consumable: With a threshold: the signal is used up and refilled, as for `generic_prior`.
        last: Give only each asset's last estimate.
        **keywords: Those of `Monitor`, such as `lead_time`, and the table's flags, such as `age_column`.

    Returns:
        For a DataFrame, a DataFrame with a column for each field of `Estimate`. It has a row for each reading
        that was not left out, in their order and with their index, and NaN for a number that is unknown.
        Otherwise a list of `Estimate`, asset by asset and in the order that they were read in.

    Raises:
        InputError: If an argument is wrong, or the table cannot be read.
    """
    refuse_unknown(keywords, [*_SETTINGS, *TABLE_KEYWORDS])
    settings = {key: keywords.pop(key) for key in _SETTINGS if key in keywords}
    prior = chosen_prior(prior, threshold, expected_life, direction, conditions, consumable)
    run = Replay(sources_of("readings", readings), prior, table_options(keywords), settings)
    estimates = list(run.estimates(last))
    for note in [*run.table.notes, *run.refusals()]:
        warnings.warn(note, stacklevel=2)
    if not is_frame(readings):
        return estimates
    rows = np.concatenate([lines[-1:] if last else lines for lines in run.table.lines])
    return _as_frame(estimates, rows, readings)


def chosen_prior(
    prior: object,
    threshold: float | str | None,
    expected_life: float | str | None,
    direction: Direction | None,
    conditions: Conditions = (),
    consumable: bool = False,
    time_unit: str | None = None,
) -> Prior:
    """The prior that is given, or else one with no history. Raises InputError for both or neither."""
    if prior is None and threshold is None and direction is None:
        raise InputError("give a prior, a threshold or, to watch only for changes, a direction")
    if prior is None:
        return generic_prior(threshold, expected_life, direction, time_unit, conditions, consumable)
    if threshold is not None or consumable:
        raise InputError("give either a prior or a threshold, not both; a consumable takes a threshold")
    if expected_life is not None or direction is not None:
        raise InputError(
            "the prior settles --expected-life and --direction; leave them out, or give --threshold"
        )
    return with_effects(prior_of("prior", prior), read_effects(conditions))


class Replay:
    """A table of readings and a monitor to put them through. Raises InputError if either cannot be made."""

    def __init__(
        self, sources: Sequence[Source], prior: Prior, layout: TableOptions, settings: Mapping[str, Any]
    ) -> None:
        table = read_table(
            sources,
            prior.inputs,
            layout,
            partial=True,
            as_sent=True,
            covariates=[covariate.name for covariate in prior.covariates],
            categorical=[covariate.name for covariate in prior.covariates if covariate.levels],
        )
        for column, name in enumerate(prior.inputs):
            if name in prior.live_effects and all(
                np.isnan(each.values[:, column]).all() for each in table.series
            ):
                table.notes.append(f"There is no value of {name!r}, so the signal is not corrected for it.")
        prior = with_time_unit(prior, table.time_unit)
        try:
            self.table = table.in_unit(prior.time_unit)
        except InputError as error:
            raise InputError(f"{name_of(sources[0])}: {error}; give ages in the prior's unit") from None
        self.monitor = Monitor(prior, **settings)
        self._time_unit = prior.time_unit
        self.time_unit = prior.time_unit or self.table.time_unit  # of the estimates, if it is known
        self._reads_signal = not prior.lifetime

    def estimates(self, only_last: bool = False) -> Iterator[Estimate]:
        """Take the readings asset by asset, and yield the estimate after each, or each asset's last."""
        for series in self.table.series:
            if not self._reads_signal:
                series = replace(series, values=np.insert(series.values, 0, np.nan, axis=1))
            ages = self._as_read(series)
            first = len(ages) - 1 if only_last else 0
            self.monitor.update_many(series.asset, ages[:first], series.values[:first])
            for age, row in zip(ages[first:], series.values[first:], strict=True):
                estimate = self.monitor.update(series.asset, age, row)
                estimate.time_unit = estimate.time_unit or self.time_unit
                yield estimate

    def _as_read(self, series: Series) -> Any:
        """The series' ages or the dates that they were made from, for which the judge has other rules."""
        if series.start is None:
            return series.ages
        seconds = series.start + series.ages * seconds_in(self._time_unit)
        return np.round(seconds * 1e6).astype(np.int64).astype("M8[us]")

    def refusals(self) -> list[str]:
        """A sentence for each reason for which readings have been refused."""
        return [f"Refused {count} reading(s): {reason}." for reason, count in self.monitor.refused.items()]


def _as_frame(estimates: list[Estimate], rows: Any, readings: Frame) -> Any:
    """The estimates in the order of the `rows` of the readings that they belong to."""
    import pandas  # the caller has, since it gave us a DataFrame

    order = np.argsort(rows, kind="stable")
    frame = pandas.DataFrame(
        [msgspec.structs.astuple(estimates[place]) for place in order],
        index=readings.index[rows[order]],
        columns=Estimate.__struct_fields__,
    )
    return frame.astype(
        {name: float for name, kind in get_type_hints(Estimate).items() if kind == float | None}
    )
