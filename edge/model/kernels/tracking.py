"""One value of the signal into every running fit, once it is known not to be a lone spike."""

from edge.model.kernels import Array, Record, inlined, kernel
from edge.model.kernels.history import remember
from edge.model.kernels.link import linked, wear_scale
from edge.model.kernels.numeric import clip, power, set_flag
from edge.model.kernels.passages import pass_levels
from edge.model.kernels.polynomial import OLDEST, observe
from edge.model.kernels.records import JOINED_LATE, MEMORIES, RECOVERED, STEP, STUCK_SENSOR, UNCONFIRMED
from edge.model.kernels.trend import START, follow, smooth_gap, stretch

SPIKE = 6.0  # mean absolute surprises
SMALLEST_SPIKE = 0.005  # of the way from new to failed, as are the next three
SMALLEST_STEP = 0.12
RECOVERY = 0.2
WEAR_LIMIT = 20.0
STUCK = 0.05  # typical lives, as is the next
STEP_MEMORY = 0.2
STUCK_READINGS = 20


@kernel
def track(plan: Record, asset: Record, cells: Array, age: float, value: float) -> None:
    """A surprising value waits for the next one, which shows it to be a spike or a real move."""
    signal = asset.signal
    if signal.doubting and _is_confirmed(plan, asset, value):
        _bridge_step(plan, asset, value)
        _fold(plan, asset, cells, signal.doubted_age, signal.doubted_value)
    signal.doubting = _is_surprising(plan, asset, age, value)
    set_flag(asset, UNCONFIRMED, signal.doubting and signal.count == 0)
    if signal.doubting:
        signal.doubted_age, signal.doubted_value = age, value
    else:
        _fold(plan, asset, cells, age, value)


@inlined
def _is_surprising(plan: Record, asset: Record, age: float, value: float) -> bool:
    signal = asset.signal
    if signal.count == 0:
        if not plan.has_start:
            return bool((value - plan.end) * plan.direction > 0.0)
        return bool(abs(value - plan.start) > 0.8 * abs(plan.end - plan.start))
    _, span = wear_scale(plan, asset)
    pace = 2.0 * max(abs(asset.recent.slope), 1.0)
    drift = min(pace * (age - signal.age) / plan.life, 0.5)
    return bool(abs(value - signal.value) > SPIKE * signal.noise + (SMALLEST_SPIKE + drift) * abs(span))


@kernel
def _is_confirmed(plan: Record, asset: Record, value: float) -> bool:
    """Whether the signal has stayed at least half way to the doubted value."""
    signal = asset.signal
    before = signal.value if signal.count else plan.start if plan.has_start else plan.end
    move = signal.doubted_value - before
    return bool((value - before) * move > 0.5 * move * move)


@kernel
def _bridge_step(plan: Record, asset: Record, value: float) -> None:
    """A jump to a new plateau is taken for a recalibration: it changes the distance left, but is no trend."""
    signal = asset.signal
    if signal.count == 1:  # the first reading was the spike
        signal.count = signal.start_count = asset.history.used = 0
    if signal.count == 0:
        return
    origin, span = wear_scale(plan, asset)
    jump = signal.doubted_value - signal.value
    if abs(jump) < SMALLEST_STEP * abs(span) or abs(value - signal.doubted_value) > 0.3 * abs(jump):
        return
    level = origin + asset.wear * span + jump
    if plan.has_threshold or jump * span < 0.0:  # with no threshold, a jump may be the only sign of the end
        signal.steps += jump
        origin, span = wear_scale(plan, asset)
    moved = clip((level - origin) / span, -WEAR_LIMIT, WEAR_LIMIT)
    for trend in (asset.lifelong, asset.recent, asset.latest):
        trend.mean_y += moved - asset.wear
    shift = linked(plan, moved) - linked(plan, asset.wear)
    for memory in range(MEMORIES):
        asset.trends[memory].mean_y += shift
    if plan.powers[0] == 0:
        asset.regression.rotated[0] += shift
    signal.value, signal.step_age = signal.doubted_value, signal.doubted_age


@kernel
def _fold(plan: Record, asset: Record, cells: Array, age: float, value: float) -> None:
    signal = asset.signal
    remember(asset.history, cells, age, value)
    if signal.count == 0:
        signal.first_age = signal.changed_age = age
        signal.noise, signal.steps = plan.noise, 0.0
        _judge_start(plan, asset, value)
    else:
        signal.gap = smooth_gap(signal.gap, age - signal.age, signal.count)
        signal.noise += (abs(value - signal.value) - signal.noise) / min(signal.count + 2, 32)
    if age <= signal.first_age + START * plan.life:
        signal.start_count += 1
        signal.start += (value - signal.start) / signal.start_count

    if signal.count == 0:
        signal.count = 1
        _fit(plan, asset, age, value, plan.gap / plan.life, 0.0, True)
    else:
        weight, ratio = stretch(plan, age, signal.age, signal.gap)
        if signal.count == 1:  # only now is it known how much life the first reading stands for
            _fit(plan, asset, signal.age, signal.value, weight, 0.0, True)
        signal.count += 1
        _fit(plan, asset, age, value, weight, ratio, False)
    _watch(plan, asset, age, value)
    signal.age, signal.value = age, value


@kernel
def _judge_start(plan: Record, asset: Record, value: float) -> None:
    """An asset is in mid-life if its first age says so or, failing that, its first value does."""
    signal = asset.signal
    wear = (value - plan.start) / (plan.end - plan.start) if plan.has_start else 0.0
    old, worn = signal.first_age > plan.late_age, wear > plan.late_wear
    set_flag(asset, JOINED_LATE, old or worn)
    signal.age_before = plan.life * clip(linked(plan, wear), 0.0, 1.0) if worn and not old else 0.0


@kernel
def _fit(
    plan: Record, asset: Record, age: float, value: float, weight: float, ratio: float, anew: bool
) -> None:
    origin, span = wear_scale(plan, asset)
    x, wear = (
        (age + asset.signal.age_before) / plan.life,
        clip((value - origin) / span, -WEAR_LIMIT, WEAR_LIMIT),
    )
    share = linked(plan, wear)
    kept = 0.0 if anew else 1.0
    follow(asset.lifelong, x, wear, weight, kept)
    follow(asset.recent, x, wear, weight, power(ratio, 16))
    follow(asset.latest, x, wear, weight, power(ratio, 128))
    asset.wear = asset.latest.level
    if plan.has_timetable:
        way = 0.5 * (asset.wear + linked(plan, asset.wear))  # levels lie close where either moves fast
        pass_levels(plan.timetable, asset.passages, min(x, OLDEST), way, anew)
    fading = ratio
    for memory in range(MEMORIES):  # k = 1, 3, 9, 27
        follow(asset.trends[memory], x, share, weight, fading)
        fading *= fading * fading
    importance = weight * plan.samples_per_life if plan.samples_per_life else 1.0
    observe(plan, asset.regression, x, share, importance, kept * power(ratio, plan.forgetting))


@inlined
def _watch(plan: Record, asset: Record, age: float, value: float) -> None:
    signal = asset.signal
    if value == signal.value and signal.count > 1:
        signal.repeats += 1
    else:
        signal.repeats, signal.changed_age = 0, age
    frozen = signal.repeats >= STUCK_READINGS and age - signal.changed_age > STUCK * min(plan.life, age)
    set_flag(asset, STUCK_SENSOR, frozen)
    set_flag(asset, STEP, signal.step_age > 0.0 and age - signal.step_age < STEP_MEMORY * plan.life)
    settled = signal.count > 5 and age > signal.first_age + START * plan.life
    signal.peak = max(signal.peak, min(asset.recent.mean_y, 1.0)) if settled else -WEAR_LIMIT
    set_flag(asset, RECOVERED, asset.recent.mean_y < signal.peak - RECOVERY)
