"""Grows cracks to failure: Bogacki and Shampine's 3(2) pair, with a step size for each lane.

A lane that finishes takes the next crack at once. No lane reads another, so a crack's result
does not depend on which cracks are grown beside it.
"""

from typing import Any, NamedTuple

import numpy as np

from .compiled import clamp, compiled, exp, inlined, larger, log, smaller
from .lanes import LANES, SURVIVED, Array, Callback, Lanes
from .slopes import find_margins, find_slopes, range_faults


class Job(NamedTuple):
    """`record`, `levels` and `peaks` are views of `memory`. Each crack has a column of `values`,
    which go to these `rows` of its lane; the other rows are the same for all cracks."""

    memory: Array
    record: Array
    levels: Array
    peaks: Array
    rows: Array
    values: Array
    uses_nasgro: bool
    tolerance: Any  # A float32.
    times: Array
    counters: Array


class Growth(NamedTuple):
    """For each crack: its life in missions (infinite beyond the horizon), what ended it, its range
    faults, the missions it spent with any, its last (a, c), and (a, c) at each of the `times`."""

    life: Array
    cause: Array
    faults: Array
    time_outside: Array
    final_size: Array
    sizes: Array


@compiled
def grow_all(job: Job, find_factors: Callback, out: Growth) -> None:
    """Grow the job's cracks, with the geometry's `find_factors`, and fill `out`."""
    s = job.record[0]
    cracks, started, busy = len(out.life), 0, True
    crack_in, tries, next_time = job.counters[0], job.counters[1], job.counters[2]
    while busy:
        for i in range(LANES):
            if crack_in[i] < 0 and started < cracks:
                for k in range(len(job.rows)):
                    job.memory[job.rows[k], i] = job.values[k, started]
                _start(s, i)
                crack_in[i], tries[i], next_time[i] = started, 0, 0
                started += 1
        _try_steps(s, job.levels, job.peaks, find_factors, job.uses_nasgro, job.tolerance)
        busy = started < cracks
        for i in range(LANES):
            crack = crack_in[i]
            if crack < 0:
                continue
            tries[i] += 1
            part = _accepted_part(s, i, tries[i], job.tolerance)
            if part >= 0.0:
                if len(job.times):
                    next_time[i] = _note_sizes(s, i, job.times, next_time[i], out.sizes[crack])
                if _advance(s, i, part, out, crack):
                    crack_in[i], s.step[i] = -1, 0.0
                    continue
            busy = True


@inlined
def _start(s: Lanes, i: int) -> None:
    """A first step of no length finds the slopes at the initial size."""
    s.log_a[i], s.log_c[i] = log(s.depth[i]), log(s.depth[i] / s.aspect[i])
    s.time[i], s.step[i], s.share[i], s.pace[i], s.margin[i] = 0.0, 0.0, 0.0, 0.0, -1.0


@compiled
def _try_steps(
    s: Lanes,
    levels: Array,
    peaks: Array,
    find_factors: Callback,
    uses_nasgro: bool,
    tolerance: float,
) -> None:
    for i in range(LANES):
        s.trial_share[i], s.trial_pace[i] = s.share[i], s.pace[i]
        s.log_a_gain[i], s.time_gain[i], s.log_a_error[i], s.time_error[i] = 0.0, 0.0, 0.0, 0.0
    _add_stage(s, 0.22222222, -0.06944444, 0.5)
    find_slopes(s, levels, find_factors, uses_nasgro)
    _add_stage(s, 0.33333333, 0.08333333, 0.75)
    find_slopes(s, levels, find_factors, uses_nasgro)
    _add_stage(s, 0.44444444, 0.11111111, 1.0)
    for i in range(LANES):
        s.trial_log_a[i] = s.log_a[i] + s.log_a_gain[i]
        s.trial_log_c[i] = s.log_c[i] + s.step[i] - s.log_a_gain[i]
    find_slopes(s, levels, find_factors, uses_nasgro)
    find_margins(s, peaks)
    _judge_steps(s, tolerance)


@compiled
def _add_stage(s: Lanes, weight: float, error_weight: float, reach: float) -> None:
    """Add the last slopes to the step's sums, and move the trial size so far along them."""
    for i in range(LANES):
        step = s.step[i]
        rise, lapse = step * s.trial_share[i], step * s.trial_pace[i]
        s.log_a_gain[i] += weight * rise
        s.time_gain[i] += weight * lapse
        s.log_a_error[i] += error_weight * rise
        s.time_error[i] += error_weight * lapse
        s.trial_log_a[i] = s.log_a[i] + reach * rise
        s.trial_log_c[i] = s.log_c[i] + reach * (step - rise)


@compiled
def _judge_steps(s: Lanes, tolerance: float) -> None:
    """Set `error`, the step's effect on life over the tolerance, and the step that it suggests."""
    for i in range(LANES):
        step, pace = s.step[i], smaller(s.pace[i], s.trial_pace[i])
        life = s.time[i] + s.time_gain[i] + 0.5 * pace + 1e-30
        in_time = abs(s.time_error[i] - 0.125 * step * s.trial_pace[i])
        # A wrong shape matters in proportion to the life that it still governs.
        in_shape = abs(s.log_a_error[i] - 0.125 * step * s.trial_share[i]) * 2.0 * s.pace[i]
        s.error[i] = (in_time + in_shape) / (life * tolerance)
        change = clamp(0.85 * exp(-0.33333333 * log(s.error[i])), 0.2, 2.5)
        s.next_step[i] = smaller(step * change, 1.0) if step > 0.0 else 0.25


@inlined
def _accepted_part(s: Lanes, i: int, tries: int, tolerance: float) -> float:
    """How much of the step comes before failure, or -1 if it is to be tried again, shorter."""
    step = s.step[i]
    # The shortest step rises with effort, so that a crack on the edge of a threshold finishes.
    shortest: Any = 1e-5 + 2e-8 * np.float32(tries * tries)
    fails = s.trial_margin[i] >= 0.0
    part = s.margin[i] / (s.margin[i] - s.trial_margin[i]) if fails else 1.0
    if step <= shortest:
        s.next_step[i] = larger(s.next_step[i], shortest)
        return part
    if s.error[i] > 1.0:
        s.step[i] = larger(s.next_step[i], shortest)
        return -1.0
    # The margin is not quite straight, so failure is placed well only near an end of the step.
    doubt = 0.2 * part * (1.0 - part) * s.time_gain[i]
    if doubt > tolerance * (s.time[i] + part * s.time_gain[i]):
        s.step[i] = step * part
        return -1.0
    return part


@inlined
def _advance(s: Lanes, i: int, part: float, out: Growth, crack: int) -> bool:
    """Take the step. Says whether the crack is finished."""
    step, fails = s.step[i], s.trial_margin[i] >= 0.0
    lapse, rise = s.time_gain[i], s.log_a_gain[i]
    if fails:
        lapse = _between(part, lapse, step * s.pace[i], step * s.trial_pace[i])
        rise = _between(part, rise, step * s.share[i], step * s.trial_share[i])
    s.time[i] += lapse
    s.log_a[i] += rise
    s.log_c[i] += step * part - rise
    a, c = (exp(s.log_a[i]), exp(s.log_c[i])) if fails else (s.a[i], s.c[i])
    survived = s.time[i] > s.horizon[i]
    if not survived:
        faults = range_faults(s, i, a, c)
        if faults:
            out.faults[crack] |= faults
            out.time_outside[crack] += lapse
    if survived or fails:
        out.life[crack] = 3e38 if survived else s.time[i]
        out.cause[crack] = SURVIVED if survived else int(s.trial_cause[i])
        out.final_size[crack, 0], out.final_size[crack, 1] = a, c
        return True
    s.share[i], s.pace[i], s.margin[i] = s.trial_share[i], s.trial_pace[i], s.trial_margin[i]
    to_horizon = 1.3 * (s.horizon[i] - s.time[i]) / s.pace[i] + 1e-5
    to_depth = (log(s.failure_depth[i]) - s.log_a[i]) / larger(s.share[i], 1e-6) + 0.002
    s.step[i] = smaller(s.next_step[i], smaller(to_horizon, to_depth))
    return False


@compiled
def _note_sizes(s: Lanes, i: int, times: Array, index: int, sizes: Array) -> int:
    """Record the size at each time within the step. Returns the index of the next time."""
    step, lapse, rise = s.step[i], s.time_gain[i], s.log_a_gain[i]
    while index < len(times) and times[index] < s.time[i] + lapse:
        elapsed = (times[index] - s.time[i]) / lapse
        part = _between(elapsed, 1.0, lapse / (step * s.pace[i]), lapse / (step * s.trial_pace[i]))
        so_far = _between(part, rise, step * s.share[i], step * s.trial_share[i])
        sizes[index, 0] = exp(s.log_a[i] + so_far)
        sizes[index, 1] = exp(s.log_c[i] + step * part - so_far)
        index += 1
    return index


@inlined
def _between(part: float, gain: float, first_slope: float, last_slope: float) -> float:
    """Hermite's cubic from 0 to `gain`, with its slopes limited so that it never falls."""
    first, last = smaller(first_slope, 3.0 * gain), smaller(last_slope, 3.0 * gain)
    rest = 1.0 - part
    return part * (part * gain * (1.0 + 2.0 * rest) + rest * (rest * first - part * last))
