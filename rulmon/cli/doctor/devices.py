"""Which of a topic's records measure the same thing, and which of its devices each is from."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from edge.common.key_paths import Steps
from edge.common.stamps import is_time
from rulmon.cli.doctor.field_names import (
    Naming,
    Promise,
    may_be_measurement,
    names_kind,
    naming_of,
    promise_of,
)
from rulmon.cli.doctor.heard_records import Row, is_number

SLOT = "{asset}"  # in a pattern, for each part of a name

_TAG = re.compile(r"(?:(?P<head>.+)(?P<mark>[./:_-]))?(?P<tail>[^./:_-]+)")  # as in L1.P7.Vib
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)
_MANY = 12  # messages, by which a device would have come again


class Label(NamedTuple):
    """A field that says what each record measures and, before that, perhaps whose it is."""

    steps: Steps
    ending: str  # of the best records' labels, with the mark before it
    heads: list[str]  # what stands before that, if anything
    others: list[str]  # the other endings


def find_labels(rows: list[Row], always: Steps | None) -> tuple[list[Label], list[Row]]:
    """Return the labels, and the rows that have the most promising one. The field `always` is one."""
    labels = []
    for steps in _common_fields(rows):
        given = list(dict.fromkeys(row[steps] for row in rows))
        texts = list(map(str, given))
        # `unit` may be either.
        if names_kind(steps) and not (naming_of(steps) and any(map(is_number, given))):
            label = _kind(steps, texts)
        else:
            label = _tag(steps, texts, steps == always) if naming_of(steps) is not None else None
        if label:
            labels.append(label)
            wanted = {head + label.ending for head in label.heads or [""]}
            rows = [row for row in rows if str(row[steps]) in wanted]
    return labels, rows


def _kind(steps: Steps, texts: list[str]) -> Label | None:
    best, *others = sorted(texts, key=lambda text: promise_of((text,)))
    return Label(steps, best, [], others) if others else None


def _tag(steps: Steps, texts: list[str], is_sure: bool) -> Label | None:
    """Unless it `is_sure` to be a label, an id must end in a quantity to be one."""
    tags = [tag for text in texts if (tag := _TAG.fullmatch(text))]
    if not (best := min(tags, key=lambda tag: promise_of((tag["tail"],)), default=None)):
        return None
    promise, ending = promise_of((best["tail"],)), (best["mark"] or "") + best["tail"]
    heads = [tag["head"] for tag in tags if best["head"] and tag.string == f"{tag['head']}{ending}"]
    others = list(dict.fromkeys(tag["tail"] for tag in tags if tag["tail"] != best["tail"]))
    is_address = heads and re.search(r"\d\d", ending)  # as in urn:dev:mac:0024befffe80
    # As vib1 and vib2 are.
    are_alike = not heads and (not others or promise in (promise_of((each,)) for each in others))
    if is_address or (not is_sure and (promise == Promise.UNKNOWN or are_alike)):
        return None
    return Label(steps, ending, heads, others)


def pattern_for(names: Iterable[object]) -> str:
    """Return a pattern that keeps what differs among these names. An asset's can hold no slash."""
    levels = [set(level) for level in zip(*(str(name).split("/") for name in names), strict=False)]
    parts = [SLOT if len(level) > 1 else min(level) for level in levels]
    return "/".join(parts if SLOT in parts else [*parts[:-1], SLOT])


def count_devices(rows: list[Row], keys: Sequence[Steps]) -> int:
    return len({tuple(row[steps] for steps in keys) for row in rows})


def naming_fields(rows: list[Row]) -> dict[Steps, Naming]:
    """Return the fields that may name a device, with the best first."""
    found: dict[Steps, Naming] = {}
    for steps in _common_fields(rows):
        ids, naming = {row[steps] for row in rows}, naming_of(steps)
        if steps == ("$key",) and len(ids) > 1:
            found[steps] = Naming.DEVICE
        elif naming is not None and not (
            may_be_measurement(steps) and any(type(each) is int for each in ids)
        ):
            found[steps] = naming
        elif naming is not None and len(ids) <= len(rows) / 2 and not ids <= {0, 1}:  # no reading or switch
            found[steps] = Naming.SOMETHING
    return dict(sorted(found.items(), key=lambda each: (each[1], "name" not in each[0][-1].lower())))


def parting_fields(rows: list[Row], candidates: dict[Steps, Naming], known: Sequence[Steps]) -> list[Steps]:
    """Return as few of the candidates as tell apart all the devices that the `known` fields do not."""
    counts = {steps: count_devices(rows, [steps]) for steps in candidates}
    chosen: list[Steps] = []
    for steps in sorted(
        candidates, key=lambda steps: (candidates[steps] == Naming.SOMETHING, -counts[steps])
    ):
        may_count_messages = chosen and candidates[steps] == Naming.SOMETHING and counts[steps] == len(rows)
        adds_devices = count_devices(rows, [*known, *chosen, steps]) > count_devices(rows, [*known, *chosen])
        if adds_devices and not may_count_messages:
            chosen.append(steps)
    return chosen


def counts_messages(rows: list[Row], steps: Steps) -> bool:
    """Whether an id is new in every message, and looks as if it always will be."""
    ids = [row[steps] for row in rows]
    if len(set(ids)) < len(ids):
        return False
    rises = len(ids) > 2 and all(type(a) is type(b) is int and b == a + 1 for a, b in pairwise(ids))
    return rises or len(ids) >= _MANY or bool(_UUID.fullmatch(str(ids[0])))


def recurring_texts(rows: list[Row]) -> list[Steps]:
    """Return the fields whose few texts come again, as devices' names would under a key of any name."""
    return [
        steps
        for steps in _common_fields(rows)
        if may_be_measurement(steps)
        and 1 < count_devices(rows, [steps]) < len(rows)
        and all(type(text := row[steps]) is str and not is_number(text) and not is_time(text) for row in rows)
    ]


def _common_fields(rows: list[Row]) -> list[Steps]:
    return [steps for steps in rows[0] if all(type(row.get(steps)) in (str, int) for row in rows)]
