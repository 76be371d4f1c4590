"""The commands by which people and maintenance systems record their work. Each is acted on only once."""

import logging
import math
import zlib
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Annotated, Literal, NamedTuple

import msgspec

from edge.common.errors import InputError, RulmonError
from edge.common.logs import QuietLog
from edge.life.fold import Folded
from edge.state.lives.archive import Ending
from edge.state.lives.moments import read_moment
from edge.state.lives.registry import Asset
from edge.state.state import State
from edge.state.storage.store import Store
from edge.state.work import endings, upkeep
from edge.state.work.command_log import SEEN_PATTERN, CommandLog, ConflictError, Receipt, status_in

log = logging.getLogger(__name__)
_quiet = QuietLog(log)

RETIRED_AT_ONCE = 500  # assets: a fraction of a second
MAX_NOTE_CHARACTERS = 2000
_SHOWN_CHARACTERS = 200  # of what a sender wrote, in an error
_NOT_EXACT = (
    "Its older readings are kept only thinned, so its estimate is close to what recording this on time would "
    "have given, but not exact."
)
_OVERLAPPED = "If a later table had some of the same readings, those are gone too: import that table again."
_KINDS = {"service": "service", "note": "note", "acknowledge": "acknowledgement"}  # or else a replacement
_DEEDS = {
    "replace": "a replacement was recorded",
    "retire": "it was retired",
    "moved": "it was moved to another gateway",
    "service": "a service was recorded",
    "note": "a note was added",
    "acknowledge": "its alarm was acknowledged",
}


class Command(msgspec.Struct, forbid_unknown_fields=True):
    action: Literal["replace", "retire", "undo", "moved", "service", "note", "acknowledge"]
    asset: str = ""
    outcome: Ending | None = None
    id: Annotated[str, msgspec.Meta(min_length=1, max_length=128)] | int | None = None  # acted on only once
    silent_for: Annotated[float, msgspec.Meta(gt=0)] | None = None  # seconds, in place of `asset`
    at: str | float | None = None  # when it was done, if not just now
    note: Annotated[str, msgspec.Meta(max_length=MAX_NOTE_CHARACTERS)] | None = None
    of: Literal["replacement", "service", "note", "acknowledgement", "import"] | None = None  # what to undo
    entry: int | None = None  # its id in the logbook, if not the last
    no_fault: bool = False  # whether the work found none
    seen: Annotated[str, msgspec.Meta(pattern=SEEN_PATTERN)] | None = (
        None  # the asset's, when its sender looked
    )

    @property
    def receipt(self) -> Receipt:
        return f"{self.action} {self.of or ''}".strip(), str(self.id)

    @property
    def details(self) -> int:
        """A checksum of all that it would record."""
        return zlib.crc32(ascii((self.outcome, self.at, self.note, self.entry, self.no_fault)).encode())

    @property
    def kind(self) -> str:
        """The kind of entry that it makes or takes back. Every end of a life counts as a replacement."""
        return self.of or _KINDS.get(self.action, "replacement")

    def __post_init__(self) -> None:
        self.note = (self.note or "").strip() or None
        if self.action == "note" and self.note is None:
            raise ValueError("a note needs its text, under 'note'")
        if self.note is not None and (self.action in ("undo", "moved") or not self.asset):
            raise ValueError("'note' goes with one asset, and not with 'undo' or 'moved'")
        if self.at is not None and self.action not in ("replace", "service", "note"):
            raise ValueError("'at' goes with the actions 'replace', 'service' and 'note'")
        if (self.of and self.action != "undo") or (self.entry is not None and not self.of):
            raise ValueError("'of' goes with the action 'undo', and 'entry' with 'of'")
        if self.silent_for is not None and (self.action != "retire" or self.asset):
            raise ValueError("'silent_for' goes with the action 'retire', in place of 'asset'")
        if self.silent_for is None and not self.asset:
            raise ValueError("it needs an 'asset'")
        if self.no_fault and (self.action not in ("replace", "service") or self.outcome == "failed"):
            raise ValueError(
                "'no_fault' goes with a service, or the replacement of a part that had not failed"
            )
        if self.no_fault and self.action == "replace":
            self.outcome = "preventive"
        if self.action == "replace" and self.outcome is None:
            raise ValueError("a replacement needs an 'outcome': failed or preventive")


class Done(NamedTuple):
    """What a command did."""

    names: list[str]  # of the assets that it changed
    undone: str | None = None  # the entry that it took back, in words
    caution: str | None = None


def read_command(payload: bytes) -> Command:
    """Decode a command from JSON. Raises InputError."""
    try:
        return msgspec.json.decode(payload, type=Command)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"not a command: {str(error)[:_SHOWN_CHARACTERS]}") from None


def carry_out(command: Command, state: State) -> Done | None:
    """Act on a command, or return None if it has come before.

    Commit just before and just after. An InputError means that nothing has changed.
    """
    earlier = CommandLog.of(command.asset, state.store)
    if command.id is not None and earlier.has_had(command.receipt, command.details):
        return None
    state.settle()
    if changes := _unseen_changes(command, earlier, state):
        raise ConflictError(f"since you looked, {' and '.join(changes)}. Look at it again first.")
    if command.silent_for is not None:
        silent = (
            each for each in state.registry.assets.values() if state.watch.silence(each) >= command.silent_for
        )
        assets = list(islice(silent, RETIRED_AT_ONCE))
        retire(assets, state, command.outcome)
        done = Done([asset.name for asset in assets])
    else:
        undone, folded = _act(command, state)
        done = Done([command.asset], undone, _caution(command, folded, state))
        if asset := state.registry.assets.get(command.asset):
            state.watch.review([asset])
    _record(command, state.store, done)
    log.info(
        "%s %s: done", command.action, repr(command.asset) if command.asset else f"{len(done.names)} assets"
    )
    return done


def _caution(command: Command, folded: Folded | None, state: State) -> str | None:
    """Return how the outcome may differ from that of work which was recorded on time."""
    cautions = [_NOT_EXACT] * bool(folded and not folded.is_exact)
    imports = state.logbook.entries(command.asset, "import") if command.of == "import" else {}
    if any(key > (command.entry or math.inf) and entry.overlaps for key, entry in imports.items()):
        cautions.append(_OVERLAPPED)
    return " ".join(cautions) or None


def _unseen_changes(command: Command, earlier: CommandLog, state: State) -> list[str]:
    """Return in words what has happened since its sender looked, and bears on the command."""
    if command.seen is None or command.action == "note" or command.entry is not None:
        return []
    changes = earlier.since(command.seen, {"replacement", "service", command.kind})
    if command.action == "acknowledge" and (asset := state.registry.assets.get(command.asset)):
        status = state.watch.estimate(asset).status
        changes += [f"its status has become {status}"] * (status != status_in(command.seen))
    return changes


def _act(command: Command, state: State) -> tuple[str | None, Folded | None]:
    """Returns what was taken back, in words, and the fold if there was one."""
    if command.action == "undo" and command.of in (None, "replacement"):
        return endings.undo(command.asset, command.entry, state)
    asset = _find(command.asset, state)
    state.catch_up([asset])
    match command.action:
        case "replace":
            return None, endings.replace_part(
                asset, command.outcome, command.at, command.note, command.no_fault, state
            )
        case "service":
            return None, upkeep.service(asset, command.at, command.note, command.no_fault, state)
        case "undo" if command.of and command.of != "replacement":
            undone = upkeep.undo(asset, command.of, command.entry, state)
            if command.of == "import" and not asset.judge.newest and not state.logbook.life(asset.name):
                state.retire(asset)  # the import made it
            return undone
        case "retire":
            if command.outcome == "failed":
                endings.check_is_another_part(asset, read_moment(None, asset), state)
            endings.retire(asset, command.outcome, command.note, state)
        case "moved":
            endings.hand_over(asset, state)
        case "note":
            upkeep.note(asset, command.at, command.note, state)
        case "acknowledge":
            upkeep.acknowledge(asset, command.note, state)
    return None, None


def retire(assets: Iterable[Asset], state: State, outcome: Ending | None = None) -> None:
    """Retire assets that have fallen silent, each as if by a command of its own."""
    for asset in assets:
        endings.retire(asset, outcome, None, state)
        _record(Command("retire", asset.name), state.store, Done([asset.name]))


def take_message(payload: bytes, execute: Callable[[Command], object], state: State) -> None:
    """Have a command from the broker executed. With no one to answer, a refusal is an event."""
    name = None
    try:
        command = read_command(payload)
        name = command.asset[:_SHOWN_CHARACTERS]
        if command.id is None:
            raise InputError("it needs an 'id', such as the work order's, so that it acts only once")
        try:
            execute(command)
        except InputError:
            # Without a receipt, a retained command would act whenever it next could.
            _record(command, state.store, None)
            raise
    except RulmonError as error:
        _quiet.warning("command", "refused a command: %r", str(error))
        state.events.note("command_refused", name, None, str(error))


def _record(command: Command, store: Store, done: Done | None) -> None:
    """Note a command in its asset's log. One that was refused has `done` nothing."""
    commands = CommandLog.of(command.asset, store)
    if done and command.asset:
        commands.changes += command.kind == "replacement" and command.action != "moved"
        words = _DEEDS.get(command.action) or f"{done.undone} was undone"
        commands.latest[command.kind] = commands.count + 1, words
    if command.id is not None:
        commands.receipts.add(command.receipt)
        commands.details.setdefault(command.receipt, set()).add(command.details)
    commands.save(command.asset, store)


def _find(name: str, state: State) -> Asset:
    if name in state.registry.retired and state.logbook.life(name):
        raise InputError(f"{name!r} has been retired. To bring it back, undo that.")
    if (asset := state.registry.assets.get(name)) is None:
        raise InputError(f"there is no asset {name[:_SHOWN_CHARACTERS]!r}. `rulmon status` lists them.")
    return asset
