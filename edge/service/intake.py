"""Each MQTT message becomes a journal row or a counted refusal. This is the hot path."""

import logging
import sqlite3

import numpy as np

from edge.config.schema import Config
from edge.ingest.ages import AgeScale
from edge.ingest.births import Births
from edge.ingest.clock import ArrivalClock
from edge.ingest.payloads import parse_payload
from edge.ingest.refusal import RefusalError
from edge.service.health import Tally
from edge.service.journal import STRAGGLER
from edge.service.link import Link
from edge.service.logs import QuietLog
from edge.service.packets import Message
from edge.service.registry import Registry
from edge.service.store import DamagedStateError
from edge.service.streams import Asset, Stream, route

_MAX_KNOWN_TOPICS = 250_000


class Intake:
    def __init__(
        self, config: Config, registry: Registry, clock: ArrivalClock, births: Births, tally: Tally
    ) -> None:
        self._own_output = config.output_prefix
        self._max_assets = config.max_assets
        self._registry = registry
        self._clock = clock
        self._births = births
        self._tally = tally
        self._known: dict[str, tuple[Asset, int | None]] = {}  # by topic
        self._log = QuietLog(logging.getLogger(__name__))

    def take(self, message: Message, link: Link) -> None:
        topic = message.topic
        try:
            if known := self._known.get(topic):
                asset, column = known
                self._read(message, link, asset, column)
            elif not topic.startswith(self._own_output):  # not even counted: that would be more output
                self._read_new_topic(message, link, topic)
        except RefusalError as refusal:
            self._tally.refuse(refusal.reason, topic, refusal)
        except (sqlite3.Error, DamagedStateError):
            raise  # not this message's fault, so it must not be acknowledged
        except Exception as error:  # were we to die of it, the broker would bring it back for ever
            self._tally.refuse("internal_error", topic, repr(error))

    def _read(self, message: Message, link: Link, asset: Asset, column: int | None) -> None:
        stream, scale = asset.stream, asset.scale
        timing, stamp, values = parse_payload(message.payload, stream.columns, column)
        mark = 0
        if timing == "arrival":
            stamp, mark = self._clock.now(), message.mid
        if message.retain and (link.resumed or timing == "arrival" or timing != scale.timing):
            raise RefusalError("retained", "the broker's stored copy of an old message")
        timing_before, origin_before = scale.timing, scale.origin
        age = scale.age(timing, stamp, stream.zone, asset.last_age)
        if scale.origin != origin_before or timing != timing_before:
            self._registry.rescaled(asset)
        if message.retain and age <= asset.last_age:
            raise RefusalError("retained", "the broker's stored copy of an old message")
        if message.dup:
            if self._registry.is_redelivery(np.array([asset.id, mark, age, *values], dtype=np.float64)):
                raise RefusalError("duplicate", "delivered before")
            if age < asset.last_age and not link.version_5:  # MQTT 5 brokers redeliver first, in order
                mark = STRAGGLER
        self._queue(asset, mark, age, values)

    def _queue(self, asset: Asset, mark: int, age: float, values: list[float]) -> None:
        asset.stream.arrived.extend((asset.id, mark, age, *values))
        if mark != STRAGGLER:
            asset.last_age = age
        self._registry.unsaved_readings += 1

    def _read_new_topic(self, message: Message, link: Link, topic: str) -> None:
        stream, name, column = route(self._registry.streams, topic)
        asset = self._registry.assets.get(name) or self._registry.wake(name, stream, topic)
        if asset is None:
            self._read_new_asset(message, link, stream, name, column)
            return
        if asset.stream is not stream:
            explanation = f"{name!r} is an asset of {asset.stream.config.topic!r}. Rename one with 'asset'"
            raise RefusalError("name_in_use", explanation)
        if len(self._known) >= _MAX_KNOWN_TOPICS:
            self._known.clear()
        self._known[topic] = (asset, column)
        self._read(message, link, asset, column)

    def _read_new_asset(
        self, message: Message, link: Link, stream: Stream, name: str, column: int | None
    ) -> None:
        """An asset exists from its first good reading, so junk on many topics makes none."""
        if len(self._registry) >= self._max_assets:
            raise RefusalError("too_many_assets", f"there are {self._max_assets:,}. Raise 'max_assets'")
        if message.retain and link.resumed:  # older readings may still be queued behind it
            raise RefusalError("retained", "the broker's stored copy of an old message")
        timing, stamp, values = parse_payload(message.payload, stream.columns, column)
        scale = AgeScale()
        age = scale.age(timing, self._clock.now() if timing == "arrival" else stamp, stream.zone, 0.0)
        if timing != "age" and stream.prior.time_unit not in (None, "hours"):
            warning = "%r sends no 'age', so its age is in hours, but its prior is in %r."
            self._log.warning("unit", warning, name, stream.prior.time_unit)
        asset = self._registry.add(name, stream, message.topic, scale)
        self._queue(asset, message.mid if timing == "arrival" else 0, age, values)
