"""A simulated device, which knows what its asset has really been through."""

from dataclasses import dataclass, field

from edge.model.kernels.records import SERVICE
from tests.support.readings import INSTALLED, wear

KINDS = ("counter", "stamp", "running", "arrival")  # how a device's readings are timed


@dataclass
class TrueLife:
    zero: float | None  # the hour of age 0; None for that of its first reading
    readings: dict = field(default_factory=dict)  # the value by the hour
    services: list = field(default_factory=list)  # the hour of the reading that each followed
    imports: list = field(default_factory=list)  # the hours that each brought

    @property
    def start(self):
        return min(self.readings, default=0) if self.zero is None else self.zero

    def ages_and_values(self):
        rows = [
            (hour - start, each)
            for start in [self.start]
            for hour, value in sorted(self.readings.items())
            for each in [value, *[SERVICE] * self.services.count(hour)]
        ]
        return [age for age, _ in rows], [value for _, value in rows]


@dataclass
class Device:
    name: str
    kind: str
    gap: int  # hours between readings
    digits: int
    hour: int = 0
    fitted_at: int = 0  # the hour from which the part has worn
    counts_from: int = 0
    earlier_laps: list = field(default_factory=list)  # the hour that it counted from before each reset
    lives: list = field(default_factory=list)
    away: str | None = None  # retired or moved
    sent: list = field(default_factory=list)  # payloads of this life, since any reset
    doubt: int = 0  # true readings that it may yet take to settle a fault
    was_thinned: bool = False
    notes: int = 0

    def __post_init__(self):
        self.lives = [TrueLife(0 if self.kind == "counter" else None)]

    @property
    def life(self):
        return self.lives[-1]

    @property
    def value(self):
        return round(wear(min(self.hour - self.fitted_at, 20_000)), self.digits)

    def raw(self, hour):
        return hour - self.counts_from if self.kind == "counter" else INSTALLED + 3600 * hour

    def payload(self, error=0):
        key = {"counter": "age", "arrival": None}.get(self.kind, "time")
        stamp = {key: self.raw(self.hour + error)} if key else {}
        return stamp | {"value": self.value} | ({"rpm": 900} if self.kind == "running" else {})

    def read(self):
        """The payload of its next reading."""
        if self.away == "retired":
            self.life.zero = self.counts_from if self.kind == "counter" else None
        self.away, self.hour, self.doubt = None, self.hour + self.gap, max(self.doubt - 1, 0)
        self.life.readings[self.hour] = self.value
        self.sent.append(self.payload())
        return self.sent[-1]

    def repeats_an_earlier_lap(self, rows):
        """Whether three in four of a table's values are those read at the same counts before a reset.

        With no dates, nothing tells such a table from an export of that lap with a few values corrected.
        """
        for start in self.earlier_laps:
            pairs = [(self.life.readings.get(start + count), value) for count, value in rows]
            agreeing = [read == value for read, value in pairs if read is not None]
            if agreeing and sum(agreeing) >= 0.75 * len(agreeing):
                return True
        return False

    def end_life(self, after_hour):
        """The readings and services beyond that hour are the next life's."""
        old, new = self.life, TrueLife(after_hour if self.kind == "counter" else None)
        new.readings = {hour: old.readings.pop(hour) for hour in sorted(old.readings) if hour > after_hour}
        new.services = [hour for hour in old.services if hour > after_hour]
        old.services = [hour for hour in old.services if hour <= after_hour]
        new.imports = [hours for hours in old.imports if min(hours) > after_hour]
        old.imports = [hours for hours in old.imports if min(hours) <= after_hour]
        self.lives.append(new)
        self.sent = []

    def undo_ending(self):
        new = self.lives.pop()
        self.life.readings |= new.readings
        self.life.services += new.services
        self.life.imports += new.imports
