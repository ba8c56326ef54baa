"""Integrates crack growth to failure, by the adaptive Bogacki-Shampine 3(2) Runge-Kutta method.

Each SIMD lane grows one crack with its own step size, and takes the next crack as soon as it
finishes. No lane reads another, so a crack's result does not depend on the rest of the batch.
"""

from typing import Any, NamedTuple

import numpy as np

from .compiled import clamp, compiled, exp, inlined, larger, log, smaller
from .lanes import LANES, Array, Callback, Lanes
from .slopes import find_margins, find_slopes, range_flags


class Job(NamedTuple):
    """The kernel's inputs and working memory for one batch of cracks.

    `record`, `levels` and `peaks` are views of `memory`. Each crack has a column of `values`, which
    is copied to these `rows` of its lane; the other rows are the same for all cracks. A crack's
    sizes at the `times` are written to the row of `Growth.sizes` that `slots` gives.
    """

    memory: Array
    record: Array
    levels: Array
    peaks: Array
    rows: Array
    values: Array
    table: Array
    uses_nasgro: bool
    tolerance: Any  # A float32.
    times: Array
    slots: Array
    counters: Array


class Growth(NamedTuple):
    """For each crack: its life in missions (infinite beyond the horizon), what ended it, its range
    flags, the missions it spent with any, its last (a, c), and (a, c) at each of the `times`."""

    life: Array
    cause: Array
    flags: Array
    time_outside: Array
    final_size: Array
    sizes: Array


@compiled
def grow_all(job: Job, find_factors: Callback, out: Growth) -> None:
    """Grow the job's cracks, with the geometry's `find_factors`, and fill `out`.

    The life and cause of a crack that outlives its horizon are left as they were.
    """
    s = job.record[0]
    cracks, started, finished = len(out.life), 0, 0
    crack_in, next_time = job.counters[0], job.counters[1]
    for i in range(LANES):
        s.has_event[i] = 1
    while finished < cracks:
        for i in range(LANES):
            if not s.has_event[i]:
                continue
            crack = crack_in[i]
            if crack >= 0:
                part = _accepted_part(s, i, job.tolerance)
                if part < 0.0:
                    continue
                if len(job.times):
                    slot = job.slots[crack]
                    next_time[i] = _record_sizes(s, i, job.times, next_time[i], out.sizes, slot)
                if not _advance(s, i, part, out, crack):
                    continue
                finished += 1
            if started < cracks:
                for k in range(len(job.rows)):
                    job.memory[job.rows[k], i] = job.values[k, started]
                crack_in[i], next_time[i] = started, _start(s, i, job.times)
                started += 1
            else:  # An idle lane stands still.
                crack_in[i], s.step[i], s.horizon[i] = -1, 0.0, -1.0
        _try_steps(s, job, find_factors)
        _take_plain_steps(s)


@inlined
def _start(s: Lanes, i: int, times: Array) -> int:
    """Start a crack in lane i, and return the index of the first time to record.

    The first step has zero length, and only computes the slopes.
    """
    s.log_a[i], s.log_c[i] = log(s.depth[i]), log(s.depth[i] / s.aspect[i])
    s.time[i], s.step[i], s.da_ds[i], s.dt_ds[i], s.margin[i] = 0.0, 0.0, 0.0, 0.0, -1.0
    s.tries[i], s.flags[i], s.time_outside[i] = 0.0, 0, 0.0
    index: Any = np.searchsorted(times, s.start[i]) if s.start[i] > 0.0 else 0
    s.next_record[i] = times[index] - s.start[i] if index < len(times) else 3e38
    return int(index)


@compiled
def _try_steps(s: Lanes, job: Job, find_factors: Callback) -> None:
    for i in range(LANES):
        s.trial_da_ds[i], s.trial_dt_ds[i] = s.da_ds[i], s.dt_ds[i]
        s.log_a_gain[i], s.time_gain[i], s.log_a_error[i], s.time_error[i] = 0.0, 0.0, 0.0, 0.0
    _add_stage(s, 0.22222222, -0.06944444, 0.5)
    find_slopes(s, job.levels, find_factors, job.table, job.uses_nasgro)
    _add_stage(s, 0.33333333, 0.08333333, 0.75)
    find_slopes(s, job.levels, find_factors, job.table, job.uses_nasgro)
    _add_stage(s, 0.44444444, 0.11111111, 1.0)
    for i in range(LANES):
        s.trial_log_a[i] = s.log_a[i] + s.log_a_gain[i]
        s.trial_log_c[i] = s.log_c[i] + s.step[i] - s.log_a_gain[i]
    find_slopes(s, job.levels, find_factors, job.table, job.uses_nasgro)
    find_margins(s, job.peaks)
    _estimate_errors(s, job.tolerance)


@compiled
def _add_stage(s: Lanes, weight: float, error_weight: float, reach: float) -> None:
    """Add a Runge-Kutta stage to the step's sums, and set the trial size at `reach` of the step."""
    for i in range(LANES):
        step = s.step[i]
        d_log_a, d_time = step * s.trial_da_ds[i], step * s.trial_dt_ds[i]
        s.log_a_gain[i] += weight * d_log_a
        s.time_gain[i] += weight * d_time
        s.log_a_error[i] += error_weight * d_log_a
        s.time_error[i] += error_weight * d_time
        s.trial_log_a[i] = s.log_a[i] + reach * d_log_a
        s.trial_log_c[i] = s.log_c[i] + reach * (step - d_log_a)


@compiled
def _estimate_errors(s: Lanes, tolerance: float) -> None:
    """Set `error`, the step's effect on life over the tolerance, and the step that it suggests."""
    for i in range(LANES):
        step, dt_ds = s.step[i], smaller(s.dt_ds[i], s.trial_dt_ds[i])
        life = s.time[i] + s.time_gain[i] + 0.5 * dt_ds + 1e-30
        in_time = abs(s.time_error[i] - 0.125 * step * s.trial_dt_ds[i])
        # Weight the error in crack shape by the remaining life that it affects.
        in_shape = abs(s.log_a_error[i] - 0.125 * step * s.trial_da_ds[i]) * 2.0 * s.dt_ds[i]
        s.error[i] = (in_time + in_shape) / (life * tolerance)
        change = clamp(0.85 * exp(-0.33333333 * log(s.error[i])), 0.2, 2.5)
        s.next_step[i] = smaller(step * change, 1.0) if step > 0.0 else 0.25
        # The next step ends just past the horizon, the failure depth or a kink in the factors.
        to_horizon = 1.3 * (s.horizon[i] - (s.time[i] + s.time_gain[i])) / s.trial_dt_ds[i] + 1e-5
        d_log_a = smaller(log(s.failure_depth[i]) - s.trial_log_a[i], s.to_next_kink[i])
        s.longest_step[i] = smaller(to_horizon, d_log_a / larger(s.trial_da_ds[i], 1e-6) + 0.002)


@inlined
def _shortest_step(s: Lanes, i: int) -> float:
    """The minimum step. It grows with the tries, so that a crack near its threshold finishes."""
    shortest: float = 1e-5 + 2e-8 * (s.tries[i] * s.tries[i])
    return shortest


@compiled
def _take_plain_steps(s: Lanes) -> None:
    """Accept or reject, in all lanes at once, the steps in which a crack only grows.

    A lane whose crack fails, reaches its horizon or is due to be recorded is flagged in
    `has_event`.
    """
    for i in range(LANES):
        s.tries[i] += 1.0
        step, shortest, d_time = s.step[i], _shortest_step(s, i), s.time_gain[i]
        later, d_log_a, suggested = s.time[i] + d_time, s.log_a_gain[i], s.next_step[i]
        rejected = (step > shortest) & (s.error[i] > 1.0)
        uneventful = later <= smaller(s.horizon[i], s.next_record[i])
        taken = uneventful & (s.trial_margin[i] < 0.0) & (not rejected)
        s.has_event[i] = 0 if taken | rejected else 1
        at_least = larger(suggested, shortest)
        onward = smaller(at_least if step <= shortest else suggested, s.longest_step[i])
        s.step[i] = onward if taken else at_least if rejected else step
        flags = range_flags(s, i, s.a[i], s.c[i])
        if taken:
            s.time[i] = later
            s.log_a[i] += d_log_a
            s.log_c[i] += step - d_log_a
            s.da_ds[i], s.dt_ds[i] = s.trial_da_ds[i], s.trial_dt_ds[i]
            s.margin[i] = s.trial_margin[i]
            s.flags[i] |= flags
            s.time_outside[i] += d_time if flags else 0.0


@inlined
def _accepted_part(s: Lanes, i: int, tolerance: float) -> float:
    """The fraction of the step before failure, or -1 if it must be retried with a shorter step."""
    step, shortest = s.step[i], _shortest_step(s, i)
    fails = s.trial_margin[i] >= 0.0
    part = s.margin[i] / (s.margin[i] - s.trial_margin[i]) if fails else 1.0
    if step <= shortest:
        s.next_step[i] = larger(s.next_step[i], shortest)
        return part
    # The margin is not quite linear, so interpolation is accurate only near an end of the step.
    uncertainty = 0.2 * part * (1.0 - part) * s.time_gain[i]
    if uncertainty > tolerance * (s.time[i] + part * s.time_gain[i]):
        s.step[i] = step * part
        return -1.0
    return part


@inlined
def _advance(s: Lanes, i: int, part: float, out: Growth, crack: int) -> bool:
    """Take the step. Says whether the crack is finished."""
    step, fails = s.step[i], s.trial_margin[i] >= 0.0
    d_time, d_log_a = s.time_gain[i], s.log_a_gain[i]
    if fails:
        d_time = _hermite(part, d_time, step * s.dt_ds[i], step * s.trial_dt_ds[i])
        d_log_a = _hermite(part, d_log_a, step * s.da_ds[i], step * s.trial_da_ds[i])
    if s.time[i] + d_time > s.horizon[i]:
        out.final_size[crack, 0], out.final_size[crack, 1] = _size_after(s, i, s.horizon[i])
        out.flags[crack], out.time_outside[crack] = s.flags[i], s.time_outside[i]
        return True
    s.time[i] += d_time
    s.log_a[i] += d_log_a
    s.log_c[i] += step * part - d_log_a
    a, c = (exp(s.log_a[i]), exp(s.log_c[i])) if fails else (s.a[i], s.c[i])
    flags = range_flags(s, i, a, c)
    if flags:
        s.flags[i] |= flags
        s.time_outside[i] += d_time
    if fails:
        out.life[crack], out.cause[crack] = s.time[i], int(s.trial_cause[i])
        out.flags[crack], out.time_outside[crack] = s.flags[i], s.time_outside[i]
        out.final_size[crack, 0], out.final_size[crack, 1] = a, c
        return True
    s.da_ds[i], s.dt_ds[i], s.margin[i] = s.trial_da_ds[i], s.trial_dt_ds[i], s.trial_margin[i]
    s.step[i] = smaller(s.next_step[i], s.longest_step[i])
    return False


@compiled
def _record_sizes(s: Lanes, i: int, times: Array, index: int, sizes: Array, slot: int) -> int:
    """Record the size at each time within the step. Returns the index of the next time."""
    while index < len(times) and times[index] - s.start[i] < s.time[i] + s.time_gain[i]:
        a, c = _size_after(s, i, times[index] - s.start[i])
        sizes[slot, index, 0], sizes[slot, index, 1] = a, c
        index += 1
    s.next_record[i] = times[index] - s.start[i] if index < len(times) else 3e38
    return index


@inlined
def _size_after(s: Lanes, i: int, time: float) -> tuple[float, float]:
    """(a, c) at a time within the step."""
    step, d_time = s.step[i], s.time_gain[i]
    elapsed = (time - s.time[i]) / d_time
    part = _hermite(elapsed, 1.0, d_time / (step * s.dt_ds[i]), d_time / (step * s.trial_dt_ds[i]))
    so_far = _hermite(part, s.log_a_gain[i], step * s.da_ds[i], step * s.trial_da_ds[i])
    return exp(s.log_a[i] + so_far), exp(s.log_c[i] + step * part - so_far)


@inlined
def _hermite(part: float, gain: float, first_slope: float, last_slope: float) -> float:
    """Hermite's cubic from 0 to `gain`, with its slopes limited so that it never falls."""
    first, last = smaller(first_slope, 3.0 * gain), smaller(last_slope, 3.0 * gain)
    rest = 1.0 - part
    return part * (part * gain * (1.0 + 2.0 * rest) + rest * (rest * first - part * last))
