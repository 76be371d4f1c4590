"""What streams with `learn` have learned, and which of those priors are in force."""

import logging
import zlib
from datetime import datetime

import msgspec

from edge.common.errors import InputError
from edge.config.failure_modes import checked
from edge.intake.stream import Stream
from edge.model.failure_mode import FailureMode, can_be_relearned
from edge.model.prior import decode_prior
from edge.state.storage.store import Store
from edge.state.watching.events import EventQueue

log = logging.getLogger(__name__)


class Evidence(msgspec.Struct, frozen=True):
    """How much a stream's lives have to teach."""

    failures: int = 0
    ended: int = 0
    total_age: float = 0.0


class Adopted(msgspec.Struct, frozen=True):
    time: datetime
    reason: str
    evidence: Evidence
    prior: bytes  # as in a prior's file
    stand_ins: bytes  # what the next fit must beat; only the fitting side reads them


class Lesson(msgspec.Struct, frozen=True):
    """All that is kept of the learning of one signal."""

    basis: int = 0  # a checksum of the keys that it was learned under
    is_portable: bool = False  # 0.2.0's checksum took in a table whose last digits depend on the processor
    unit: str | None = None
    after_life: int = 0  # archived lives up to this id were read in another unit
    adopted: tuple[Adopted, ...] = ()  # the last is in force
    tried: Evidence = Evidence()  # at the last fit
    verdict: str | None = None  # of that fit
    awaits_failure: bool = False  # a prior was taken back, and older survivors are not enough to try again
    failures_then: int | None = None  # how many there were at that time, once they have been counted


class Subject(msgspec.Struct, frozen=True):
    """A signal that is learned, on its stream as the config has it."""

    stream: Stream
    mode: FailureMode

    @property
    def signal(self) -> str | None:
        return self.mode.prior.signals[0] if self.stream.config.signals else None

    @property
    def key(self) -> str:
        config = self.stream.config
        return f"lesson {config.topic!r} {self.stream.key} {self.signal!r}"

    @property
    def basis(self) -> int:
        (prior, settings), config = self.mode, self.stream.config
        prior = msgspec.structs.replace(prior, law=[])
        keys = [prior, settings.threshold, settings.unit, settings.valid, self.stream.unit, config.running]
        return zlib.crc32(msgspec.json.encode(keys, order="deterministic"))

    def __str__(self) -> str:
        return f"{self.signal} on " * bool(self.signal) + self.stream.config.topic


class Lessons:
    """Each subject's lesson. A change is stored with its event, and the state is then loaded again."""

    def __init__(self, store: Store, events: EventQueue) -> None:
        self.configured: list[Stream] = []  # with the config's own priors
        self.subjects: list[Subject] = []
        self.needs_load = False  # whether the streams have other priors than those in force
        self._store = store
        self._events = events
        self._lessons: dict[str, Lesson] = {}

    def load(self, streams: list[Stream]) -> list[Stream]:
        """Return the config's streams with the priors that are in force for them."""
        self.configured, self.needs_load = streams, False
        self.subjects = [
            Subject(stream, mode)
            for stream in streams
            for mode in stream.modes
            if stream.config.learn and can_be_relearned(mode.prior)
        ]
        self._lessons = {
            each.key: self._store.notes.get(each.key, Lesson, Lesson()) for each in self.subjects
        }
        for subject in self.subjects:
            if not self[subject].is_portable and _may_rest_on(self[subject], subject):
                self.change(subject, basis=subject.basis, is_portable=True)
        return [self._as_learned(stream) for stream in streams]

    def __getitem__(self, subject: Subject) -> Lesson:
        return self._lessons[subject.key]

    def in_force(self, subject: Subject) -> Adopted | None:
        lesson = self[subject]
        return lesson.adopted[-1] if lesson.adopted and lesson.basis == subject.basis else None

    def change(self, subject: Subject, **fields: object) -> None:
        self._lessons[subject.key] = lesson = msgspec.structs.replace(self[subject], **fields)
        self._store.notes.put(subject.key, lesson)

    def announce(self, subject: Subject, kind: str, reason: str) -> None:
        """Raise the event `learned` or `unlearned`, and ask for the state to be loaded again."""
        self._events.note(kind, None, None, subject.stream.config.topic, reason)
        log.info("%s", reason)
        self.needs_load = True

    def drop_outdated(self) -> None:
        """Start afresh wherever the config has changed what a lesson rests on."""
        for subject in self.subjects:
            old, unit = self[subject], subject.mode.settings.unit
            if old.basis == subject.basis:
                continue
            has_other_unit = bool(old.unit and unit and old.unit != unit)
            after_life = max(self._store.life_ids(), default=0) if has_other_unit else old.after_life
            fresh = Lesson(subject.basis, True, unit or old.unit, after_life)
            self.change(subject, **msgspec.structs.asdict(fresh))
            if old.adopted:
                reason = (
                    f"The config of {subject} has changed, so its own prior is in force until it learns anew."
                )
                self.announce(subject, "unlearned", reason)

    def take_back(self, topic: str | None, signal: str | None) -> str:
        """Go back to the prior before the one in force, and return that in words.

        Raises InputError unless `topic` and `signal`, where given, leave exactly one learned prior.
        """
        learned = [subject for subject in self.subjects if self.in_force(subject)]
        meant = [
            each
            for each in learned
            if topic in (None, each.stream.config.topic) and signal in (None, each.signal)
        ]
        if not learned:
            raise InputError("no learned prior is in force, so there is nothing to take back.")
        if len(meant) != 1:
            raise InputError(f"name the stream and signal of one of these: {', '.join(map(str, learned))}.")
        earlier = self[meant[0]].adopted[:-1]
        now = f"the one learned on {earlier[-1].time:%Y-%m-%d}" if earlier else "the config's own"
        reason = f"The prior learned for {meant[0]} was taken back, and {now} is in force again."
        verdict = "A prior was taken back, so the next fit waits for another failure."
        self.change(meant[0], adopted=earlier, awaits_failure=True, failures_then=None, verdict=verdict)
        self.announce(meant[0], "unlearned", reason)
        return reason

    def report(self) -> list[dict[str, object]]:
        """Return what `/api/learning` says of each subject."""
        reports: list[dict[str, object]] = []
        for subject in self.subjects:
            lesson, adopted = self[subject], self.in_force(subject)
            reports.append(
                {
                    "stream": subject.stream.config.topic,
                    "signal": subject.signal,
                    "learned": adopted and adopted.time,
                    "reason": adopted and adopted.reason,
                    "last_fit": lesson.verdict,
                    "evidence": lesson.tried,
                    "prior": msgspec.Raw(adopted.prior) if adopted else subject.mode.prior,
                }
            )
        return reports

    def _as_learned(self, stream: Stream) -> Stream:
        modes = [self._mode_in_force(Subject(stream, mode)) for mode in stream.modes]
        return stream if modes == list(stream.modes) else Stream(stream.config, modes)

    def _mode_in_force(self, subject: Subject) -> FailureMode:
        if subject not in self.subjects or (adopted := self.in_force(subject)) is None:
            return subject.mode
        try:
            return checked(FailureMode(decode_prior(adopted.prior), subject.mode.settings), str(subject))
        except InputError as error:  # as after a downgrade
            log.error("the prior learned for %s cannot be used (%s)", subject, error)
            self._lessons[subject.key] = msgspec.structs.replace(self[subject], basis=0)
            return subject.mode


def _may_rest_on(lesson: Lesson, subject: Subject) -> bool:
    """Return whether a lesson whose checksum cannot be compared has the subject's unit and threshold."""
    prior, settings = subject.mode
    learned = [msgspec.json.decode(each.prior)["scale"]["end"] for each in lesson.adopted[-1:]]
    return bool(lesson.basis) and settings.unit in (None, lesson.unit) and learned in ([], [prior.scale.end])
