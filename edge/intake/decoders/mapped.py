"""The decoder of a stream whose `payload` keys say where the readings are."""

import math
from collections.abc import Iterable, Iterator

import msgspec

from edge.common.key_paths import KeyPath, Record, TextPattern
from edge.common.measurements import NOT_A_MEASUREMENT
from edge.common.payloads import opened, to_number
from edge.common.refusal import RefusalError
from edge.common.topics import asset_name
from edge.config.payload import Payload
from edge.config.stream import StreamConfig
from edge.intake.decoders import fields
from edge.intake.decoders.blocks import BlockFields
from edge.intake.decoders.senml_names import ASSET_AND_SIGNAL, split_name
from edge.intake.decoders.stamp_keys import StampFinder
from edge.intake.reading import Guess, Outcome, Reading
from edge.model.prior import Prior

_ON_ARRIVAL = "arrival"  # as the value of `time`
_GOOD_SPARKPLUG_QUALITY = [None, 192]


class _Moment(msgspec.Struct, gc=False):
    """What a message says of one asset at one time."""

    asset: str
    time: object
    guess: Guess | None
    record: Record


class MappedDecoder:
    """Raises InputError if `payload` does not fit the prior."""

    def __init__(self, config: StreamConfig, payload: Payload, prior: Prior) -> None:
        self._asset_template = config.asset
        self._payload = payload
        self._needs_no_value = prior.lifetime is not None

        match, quality = dict(payload.match), dict[str, object](payload.quality)
        names_signal = "signal" in payload.names() or "{signal}" in config.topic
        if payload.format in ("senml", "sparkplug") and not names_signal:
            match = {"name": "{signal}"} | match
        self._splits_names = payload.format == "senml" and match.get("name") == ASSET_AND_SIGNAL
        if self._splits_names:
            del match["name"]
        if payload.format == "sparkplug":
            quality.setdefault("quality", _GOOD_SPARKPLUG_QUALITY)
        self._each = KeyPath(payload.each) if payload.each else None
        self._match = [(KeyPath(path), TextPattern(pattern)) for path, pattern in match.items()]
        self._quality = [(KeyPath(path), allowed) for path, allowed in quality.items()]

        self._signal_value = KeyPath(payload.signal_value)
        default_age_keys = [] if payload.time and not payload.age else ["age"]
        self._age = fields.FieldReader(payload.age, *default_age_keys)
        converters = fields.converters(prior)
        self._columns = [
            (each, converters[name]) for name, each in fields.column_readers(config, prior).items()
        ]
        self._running = fields.RunningSignal(config.running, config, prior) if config.running else None

        self._wanted = [path for column, _ in self._columns for path in column.paths]
        if self._running:
            self._wanted += self._running.paths
        self._blocks = BlockFields(config, payload.waveform, self._wanted) if payload.waveform else None
        if self._blocks:
            self._wanted = self._blocks.sought
        numbers = [path.text for path in (*self._wanted, self._signal_value)]
        self._time = None if payload.time == _ON_ARRIVAL else StampFinder(payload.time, numbers)
        if self._needs_no_value:
            self._wanted += self._age.paths
            self._wanted += [self._time.path] if self._time else []
        beside = self._age.paths + (self._blocks.other_paths if self._blocks else [])
        self._signals = fields.signal_names(self._wanted + beside)

    @property
    def sought(self) -> str:
        """What a message must have, in words."""
        wanted = " or ".join(dict.fromkeys(repr(path.text) for path in self._wanted))
        under = f" under {self._each.text!r}" if self._each else ""
        where = " where 'match' holds" if self._payload.match else ""
        return wanted + under + where

    def readings(
        self, records: Iterable[Record | RefusalError], levels: dict[str, str], asset: str | None
    ) -> list[Outcome]:
        """Return the readings and refusals of the records that the mapping looks for.

        `levels` are the topic's named ones, and `asset` is the name that they make, if they make one.
        """
        outcomes: list[Outcome] = []
        moments: list[_Moment] = []
        joinable: dict[str, Record] = {}
        for record in self._split(records, self._each) if self._each else records:
            if isinstance(record, RefusalError):
                outcomes.append(record)
                continue
            names = self._matched_names(record, levels) if self._match or self._splits_names else levels
            if names is None or (wanted := self._wanted_fields(record, names.get("signal"))) is None:
                continue
            try:
                if self._quality:
                    self._check_quality(record)
                name = asset or asset_name(self._asset_template, names)
            except RefusalError as refusal:
                outcomes.append(refusal)
                continue
            time, guess = self._time.find(record) if self._time else (None, None)
            moment = _Moment(name, time, guess, wanted)
            if "signal" not in names or not self._join(moment, record, names["signal"], joinable):
                moments.append(moment)
        if self._blocks:
            for moment in moments:
                outcomes += self._analyse(moment, self._blocks)
        outcomes += filter(None, map(self._read, moments))
        return outcomes

    @staticmethod
    def _split(records: Iterable[Record | RefusalError], each: KeyPath) -> Iterator[Record | RefusalError]:
        """Yield the records that `each` finds within these."""
        for record in records:
            if isinstance(record, RefusalError):
                yield record
                continue
            for key, item in each.each(record):
                inner = opened(item)
                inner = inner if type(inner) is dict else {"value": item}
                yield inner | {"$": record, "$key": key}

    def _matched_names(self, record: Record, levels: dict[str, str]) -> dict[str, str] | None:
        """Return `levels` with the names that `match` finds, or None if the record does not match."""
        for path, pattern in self._match:
            if (found := pattern.match(path.find(record))) is None:
                return None
            levels = levels | found
        if self._splits_names:
            found = split_name(record, self._signals)
            return None if found is None else levels | found
        return levels

    def _wanted_fields(self, record: Record, signal: str | None) -> Record | None:
        """Return the record, with its number under the name `signal` if any, or None if it is of no use."""
        if signal is None:
            for path in self._wanted:
                if path.find(record) is not None:
                    return record
            return None
        if signal not in self._signals:
            return None
        renamed = {key: field for key, field in record.items() if key != "value"}
        if (value := self._signal_value.find(record)) is not None:
            renamed[signal] = value
        return renamed if signal in renamed else None

    def _check_quality(self, record: Record) -> None:
        for path, allowed in self._quality:
            flag = path.find(record)
            if not fields.is_among(flag, allowed):
                raise RefusalError("bad_quality", f"its {path.text!r} is {flag!r:.40}")

    def _join(self, moment: _Moment, as_sent: Record, signal: str, joinable: dict[str, Record]) -> bool:
        """Add a signal to an earlier record of the same asset and time. Returns whether there was one."""
        # A counter's stamp need not be its signals', and one that is guessed may go unused.
        time = None if self._payload.age or moment.guess else moment.time
        key = repr((moment.asset, time, as_sent.get("$ago"), self._age.read(as_sent)))
        if key in joinable and signal not in joinable[key]:
            joinable[key][signal] = moment.record[signal]
            return True
        joinable[key] = moment.record
        return False

    def _analyse(self, moment: _Moment, blocks: BlockFields) -> list[RefusalError]:
        """Put signals in place of the moment's blocks. A machine at rest is not expected to give them all."""
        moment.record, problems = blocks.with_signals(moment.record)
        if not problems or (self._running and self._running.read(moment.record) is False):
            return []
        return [RefusalError("bad_block", "; ".join(problems))]

    def _read(self, moment: _Moment) -> Outcome | None:
        record, payload = moment.record, self._payload
        values = [convert(column.read(record)) for column, convert in self._columns]
        age = self._age.read(record)
        running = self._running.read(record) if self._running else None
        if all(map(math.isnan, values)) and not self._needs_no_value:
            values = []
            is_counted = payload.age and age is not None  # a counter has no use for `running` alone
            if running is None or is_counted:
                has_field = any(column.read(record) is not None for column, _ in self._columns)
                return RefusalError("bad_number", NOT_A_MEASUREMENT) if has_field else None
        if age is None and payload.age:
            return RefusalError("bad_age", f"it has no {self._age.paths[0].text!r}")
        if age is None and moment.time is None and self._time and payload.time:
            return RefusalError("bad_time", f"it has no {self._time.path.text!r}")
        ago = to_number(record["$ago"]) if "$ago" in record else 0.0
        return Reading(
            moment.asset,
            values,
            age=age,
            time=moment.time,
            running=running,
            ago=ago if ago > 0 else 0.0,
            guess=moment.guess,
        )
