"""The words and fields of a message."""

from collections import Counter, defaultdict
from collections.abc import Callable
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple

import msgspec

from edge.common.spans import span_in_words
from edge.common.wording import printable
from edge.model.estimate import Estimate
from edge.outputs.notifications.selection import NEWS, SEVERITY, Change

_SENTENCES_IN_DIGEST = (20, 5, 1, 0)  # as the service has room; the other assets are only named
_STATUS_WORDS = {
    "ok": "is ok again",
    "stale": "has gone silent",
    "warning": "has a warning",
    "critical": "is critical",
    "failed": "has failed",
    "run out": "has run out",
}

WordFor = Callable[[str, str], str]  # from an asset and a status to what people call that


class Message(msgspec.Struct, kw_only=True):
    """What a webhook gets. Other services get `title` and `message`, and a colour from `status`."""

    schema: int = 1
    kind: str  # event, digest, reminder or test
    gateway: str
    title: str
    message: str
    status: str | None = None
    fault: str | None = None
    event: dict[str, Any] | None = None  # in a digest, that of the worst asset
    estimate: Estimate | None = None  # the newest of that event's asset
    events: list[msgspec.Raw] = []
    dropped: int = 0


class Wording(NamedTuple):
    """How to speak of an asset."""

    zone: tzinfo = UTC
    is_consumable: bool = False  # it runs out, rather than fails
    is_calendar: bool = False  # its age follows the clock, so a span may be given in days or months


class Letter(NamedTuple):
    message: Message
    texts: list[str]  # its text and, for a digest, ever shorter ones that still name every asset


def compose(
    gateway: str,
    changes: list[Change],
    dropped: int,
    estimate_of: Callable[[str], Estimate | None],
    wording_of: Callable[[str], Wording] = lambda _: Wording(),
) -> Letter:
    """Return the message for one change, or the digest of several.

    Args:
        gateway: The daemon's name.
        changes: What to tell, oldest first.
        dropped: How many events were lost before they could be sent.
        estimate_of: Gives an asset's newest estimate, or None if it is no longer monitored.
        wording_of: Gives the way to speak of an asset.
    """

    def word_for(asset: str, status: str) -> str:
        return "run out" if status == "failed" and wording_of(asset).is_consumable else status

    news = [msgspec.json.decode(change.event) for change in changes if change.status == NEWS]
    questions = {change.asset: change for change in changes if change.is_question}
    latest = questions | {change.asset: change for change in changes if change.is_status}
    worst_first = sorted(latest.values(), key=lambda each: (-SEVERITY[each.status], each.status == "stale"))
    worst = worst_first[0] if worst_first else None
    event = msgspec.json.decode(worst.event) if worst else news[-1]
    peaks = {change.asset: change.status for change in sorted(changes, key=lambda c: SEVERITY[c.status])}
    items = worst_first + [change for change in questions.values() if latest[change.asset] is not change]
    sentences = [
        _sentences(change, estimate_of(change.asset), peaks[change.asset], wording_of(change.asset), word_for)
        for change in items[: _SENTENCES_IN_DIGEST[0]]
    ]
    footer = [printable(each["reason"]) for each in news]
    if dropped:
        footer.append(f"{dropped:,} older events could not be kept. Check the status of every asset.")
    texts = [
        "\n".join([*sentences[:count], *_names_by_status(items[count:], peaks, count > 0, word_for), *footer])
        for count in _SENTENCES_IN_DIGEST[: None if len(changes) > 1 else 1]
    ]
    headline = _counts(worst_first, word_for) if len(latest) > 1 else _headline(worst, event, word_for)
    message = Message(
        kind="reminder" if changes[0].is_reminder else "event" if len(changes) == 1 else "digest",
        gateway=gateway,
        title=f"{printable(gateway)}: {headline}",
        message=texts[0],
        status=worst.status if worst else None,
        fault=worst.fault if worst else None,
        event=event,
        estimate=estimate_of(worst.asset) if worst else None,
        events=[msgspec.Raw(change.event) for change in changes],
        dropped=dropped,
    )
    return Letter(message, texts)


def compose_test(gateway: str) -> Letter:
    """Return a message that shows a person that alarms will reach them."""
    text = f"This is a test. Alarms from {printable(gateway)} will come this way."
    title = f"{printable(gateway)}: a test from rulmon"
    return Letter(Message(kind="test", gateway=gateway, title=title, message=text), [text])


def _headline(change: Change | None, event: dict[str, Any], word_for: WordFor) -> str:
    if event["event"] == "storage":
        return "its disk works again" if event["detail"] == "ok" else "it cannot write to its disk"
    if change is None:
        return f"another prior is in force for {printable(event['detail'])}"
    name, status = printable(change.asset), word_for(change.asset, change.status)
    if change.is_reminder:
        return f"{name} {_STATUS_WORDS[status]}, and nobody has acknowledged it"
    if event["event"] == "status":
        return f"{name} {_STATUS_WORDS[status]}"
    if change.is_question:
        return f"{name} looks as if it was replaced"
    if event["event"] == "undone":
        return f"{name} was not {event['detail']} after all, and {_STATUS_WORDS[status]}"
    return f"{name} was {event['event']}"


def _sentences(
    change: Change, estimate: Estimate | None, peak: str, wording: Wording, word_for: WordFor
) -> str:
    """Say what happened, when, and why. A message may have waited for days, and `peak` is their worst."""
    event = msgspec.json.decode(change.event)
    when = f"{datetime.fromisoformat(event['time']).astimezone(wording.zone):%Y-%m-%d %H:%M %Z}"
    why = event.get("reason") or _time_left(change, estimate, wording)
    if change.is_reminder and estimate:
        when, why = f"since {when}", estimate.reason or why
    before = (
        f"Before that, its status was {word_for(change.asset, peak)}." if _has_passed(peak, change) else ""
    )
    fault = change.fault and f"Fault {change.fault}."
    return " ".join(
        filter(None, [f"{_headline(change, event, word_for)} ({when}).", printable(why), before, fault])
    )


def _has_passed(peak: str, change: Change) -> bool:
    return not change.is_question and SEVERITY[peak] > SEVERITY[change.status]


def _time_left(change: Change, estimate: Estimate | None, wording: Wording) -> str:
    is_current = estimate is not None and estimate.status == change.status
    if estimate is None or not is_current or not estimate.rul or change.status == "stale":
        return ""
    unit = estimate.time_unit or "units of age"
    left = span_in_words(estimate.rul, unit, wording.is_calendar)
    least = span_in_words(estimate.rul_low, unit, wording.is_calendar) if estimate.rul_low else None
    if wording.is_consumable:
        sooner = f"in as little as {least}" if least else "much sooner"
        return f"It runs out in about {left}, or {sooner}."
    shorter = f"as little as {least}" if least else "much less"
    return f"Its remaining life is about {left}, and may be {shorter}."


def _names_by_status(
    changes: list[Change], peaks: dict[str, str], is_rest: bool, word_for: WordFor
) -> list[str]:
    names = defaultdict(list)
    for change in changes:
        peak, status = peaks[change.asset], word_for(change.asset, change.status)
        if _has_passed(peak, change):
            status += f" after {word_for(change.asset, peak)}"
        names["perhaps replaced" if change.is_question else status].append(printable(change.asset))
    lead = "Also" if is_rest else "Now"
    return [f"{lead} {status}: {', '.join(assets)}." for status, assets in names.items()]


def _counts(changes: list[Change], word_for: WordFor) -> str:
    counts = Counter(word_for(change.asset, change.status) for change in changes)
    each = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    what = "alarms are not acknowledged" if changes[0].is_reminder else "assets have changed"
    return f"{len(changes):,} {what} ({each})"
