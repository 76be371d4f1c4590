"""The commands that an asset has had, so that none acts twice, or on what its sender has not seen."""

from collections.abc import Container

import msgspec

from edge.common.errors import InputError
from edge.state.state import State
from edge.state.storage.store import Store

Receipt = tuple[str, str]  # a command's action and id
SEEN_PATTERN = r"^[0-9]{1,18}-[a-z]{1,10}$"


class ConflictError(InputError):
    """A command was made without knowing of something that had been recorded."""


class CommandLog(msgspec.Struct):
    """The commands that one asset has had. A work order may cover several assets."""

    changes: int = 0  # replacements, retirements and undos
    receipts: set[Receipt] = set()  # also of commands that were refused
    details: dict[Receipt, set[int]] = {}  # checksums of what came under each; older releases kept none
    latest: dict[str, tuple[int, str]] = {}  # by kind of entry: the last command's number, and what it did

    @classmethod
    def of(cls, name: str, store: Store) -> "CommandLog":
        return store.notes.get(f"commands {name!r}", cls, cls())

    def save(self, name: str, store: Store) -> None:
        store.notes.put(f"commands {name!r}", self)

    @property
    def count(self) -> int:
        """How many commands have been carried out."""
        return max((number for number, _ in self.latest.values()), default=0)

    def has_had(self, receipt: Receipt, details: int) -> bool:
        """Return whether a command has come before. Raises ConflictError if it then said something else."""
        if details not in self.details.get(receipt, {details}):
            raise ConflictError(
                "this was sent before with other details, and the correction is not recorded. "
                "Look in the history, undo the first if it is there, and record it anew."
            )
        return receipt in self.receipts

    def since(self, seen: str, kinds: Container[str]) -> list[str]:
        """Return in words the last command of each of these kinds, if it came after `seen`."""
        count = int(seen.partition("-")[0])
        deeds = sorted(deed for kind, deed in self.latest.items() if kind in kinds)
        return [words for number, words in deeds if number > count]


def seen_now(name: str, state: State) -> str:
    """Return what a command gives as `seen`, to act only on the asset as it stands now."""
    asset = state.registry.assets.get(name)
    status = state.watch.estimate(asset).status if asset else "retired"
    return f"{CommandLog.of(name, state.store).count}-{status}"


def status_in(seen: str) -> str:
    return seen.partition("-")[2]
