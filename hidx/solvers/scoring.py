"""The compiled fit of a signal of one shape, together with all nuisance parameters.

It minimises half the Poisson deviance, Σ [μ − N + N ln(N/μ)], over the bins and the control
measurements, where each μ is a sum of terms, and each term a product of parameters θ ≥ 0. The size
of the signal is the parameter 0.

A *local* parameter scales one term and nothing else. The local parameters of a bin are solved
exactly at every step (Barlow and Beeston, Comput. Phys. Commun. 77, 219), so the cost grows
linearly with the bins. The other, *global* ones take damped Newton steps.
"""

import math
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array, compiled, inlined, kernel

CONVERGED = 1e-7  # A fit ends when its next step would lower D/2 by less than this.
MAX_STEPS = 1000
MAX_IDLE = 8  # So many steps in a row gain nothing only if the optimum lies on a kink.
ENOUGH = 0.3  # A step is accepted if it gains this share of what it promised (Armijo's rule).
NO_EVENTS = 1e-12  # Fewer counts than this change D by less than its rounding.
FAINT = 1e-3  # events: The curvature 1/μ levels off here, or an empty bin would block every step.

Workspace = tuple[Array, ...]  # the arrays that all fits of a batch work in


class Layout(NamedTuple):
    """The structure of μ. Places that are not in use hold −1."""

    first_term: Array  # (bin + 1): where each bin's terms start. The first of them is the signal.
    events: Array  # (term)
    factors: Array  # (term, place): its parameters, without the local one
    powers: Array  # (term, place)
    local: Array  # (term): its local parameter
    strength: Array  # (parameter): the events that its control measurement expects at θ = 1
    row: Array  # (parameter): the place of that measurement in the counts; else it is nominal
    slot: Array  # (parameter): its place among the global parameters that are fitted
    is_linear: Array  # (parameter): whether it is the only factor of its terms


@kernel
def _half_deviance(counts: float, mean: float) -> float:
    """μ − N + N ln(N/μ), in a form that does not cancel at 1e9 events."""
    if counts < NO_EVENTS:
        return mean
    excess = (mean - counts) / counts
    return counts * (excess - (math.log1p(excess) if excess > -0.5 else math.log(mean / counts)))


@kernel
def _curvature(counts: float, mean: float, damping: float) -> float:
    """Newton's N/μ². Where N < μ that invites too long a step, so damping raises it to 1/μ."""
    ratio = counts / mean if counts >= NO_EVENTS else 0.0
    return (ratio + damping * max(1 - ratio, 0.0)) / (mean + FAINT / (1 + ratio))


@inlined
def _solve_bin(
    counts: float, rest: float, size: Array, strength: Array, control: Array, number: int
) -> tuple[float, int, float]:
    """The slope w = 1 − N/μ of a bin whose `number` local parameters are at their best.

    Each is then θ = n/(k + a w), where a is the `size` of its term and n its `control` count, and
    μ = rest + Σ a θ. One with n = 0 stays at 0 until w falls to −k/a, and then takes up all further
    events: its place and those events are returned too.
    """
    if counts < NO_EVENTS:
        return 1.0, -1, 0.0
    pole, floor, taker = -math.inf, -math.inf, -1
    for j in range(number):
        if control[j] > 0:
            pole = max(pole, -strength[j] / size[j])
        elif -strength[j] / size[j] > floor:
            floor, taker = -strength[j] / size[j], j
    w = floor if floor > pole else 0.0
    for _ in range(200):
        mean, fall = rest, 0.0
        for j in range(number):
            if control[j] > 0:
                share = size[j] / (strength[j] + size[j] * w)
                mean += control[j] * share
                fall += control[j] * share * share
        missing = counts / (1 - w) - mean
        if w == floor and missing >= 0:
            return w, taker, missing
        # 1/μ is concave in w and nearly linear, so Newton's method solves 1/μ = (1 − w)/N quickly.
        step = ((1 - w) / counts - 1 / mean) / (fall / mean / mean + 1 / counts)
        step = max(step, 0.9 * (pole - w))
        w += step
        if abs(step) <= 1e-6 * min(1 - w, w - pole):
            break
    return w, -1, 0.0


@kernel
def _evaluate(
    layout: Layout,
    shape: Array,
    counts: Array,
    control: Array,
    damping: float,
    is_cautious: bool,
    values: Array,
    slope: Array,
    curvature: Array,
    work: Array,
    places: Array,
) -> float:
    """D/2 at the global `values`, with its slope and curvature. It sets the local values."""
    first_term, events, factors, powers, local, strength, _, slot, is_linear = layout
    size, own_strength, own_control, derivative = work[0], work[1], work[2], work[3]
    own, entry_slot, entry_term = places[0], places[1], places[2]
    total = 0.0
    for a in range(len(slope)):
        slope[a] = 0.0
        for b in range(a + 1):
            curvature[a, b] = 0.0

    for i in range(len(shape)):
        # The terms of this bin, and their derivatives in the global parameters.
        mean, locals_, entries = 0.0, 0, 0
        for t in range(first_term[i], first_term[i + 1]):
            term, first_entry = shape[i] if t == first_term[i] else events[t], entries
            for place in range(factors.shape[1]):
                k = factors[t, place]
                if k < 0:
                    break
                power = powers[t, place]
                lower_power = 1.0 if power == 1 else values[k] ** (power - 1)
                for e in range(first_entry, entries):
                    derivative[e] *= lower_power * values[k]
                if slot[k] >= 0:
                    derivative[entries] = term * power * lower_power
                    entry_slot[entries], entry_term[entries] = slot[k], t
                    entries += 1
                term *= lower_power * values[k]
            k = local[t]
            if k >= 0 and term > 1e-200:
                size[locals_], own[locals_] = term, k
                own_strength[locals_], own_control[locals_] = strength[k], control[k]
                locals_ += 1
            elif k >= 0:
                values[k] = control[k] / strength[k] if strength[k] > 0 else 0.0
            else:
                mean += term

        # The local parameters follow the counts, which adds their variance to that of the bin.
        variance = 0.0
        if locals_ > 0:
            w, taker, taken = _solve_bin(counts[i], mean, size, own_strength, own_control, locals_)
            for j in range(locals_):
                value = 0.0
                if j == taker:
                    # This one leaves D flat. The damping keeps a step within the bin's events.
                    value = taken / size[j]
                    variance += (counts[i] + 1) ** 2 / min(damping, 1e-3)
                elif own_control[j] > 0:
                    value = own_control[j] / (own_strength[j] + size[j] * w)
                    events_seen = own_control[j] if is_linear[own[j]] else own_strength[j] * value
                    variance += (size[j] * value) ** 2 / events_seen
                values[own[j]] = value
                mean += size[j] * value
                total += _half_deviance(own_control[j], own_strength[j] * value)
        else:
            w = 1 - counts[i] / mean if counts[i] >= NO_EVENTS else 1.0
        total += _half_deviance(counts[i], mean)

        weight = 1 / (1 / _curvature(counts[i], mean, damping) + variance)
        for e in range(entries):
            if local[entry_term[e]] >= 0:
                derivative[e] *= values[local[entry_term[e]]]
        for e in range(entries):
            slope[entry_slot[e]] += w * derivative[e]
            for f in range(entries):
                if entry_slot[f] <= entry_slot[e]:
                    curvature[entry_slot[e], entry_slot[f]] += (
                        weight * derivative[e] * derivative[f]
                    )

    for k in range(len(values)):
        if slot[k] >= 0 and strength[k] > 0:
            mean = strength[k] * values[k]
            total += _half_deviance(control[k], mean)
            slope[slot[k]] += strength[k] - (control[k] / values[k] if control[k] > 0 else 0.0)
            # A product is linear in ln θ, where Fisher's curvature 1/μ is the exact one. That can
            # be too low where its terms are a small part of their bins, and a step then fails.
            stiffness = _curvature(control[k], mean, damping if is_linear[k] else 1.0)
            if not (is_linear[k] or is_cautious):
                stiffness = 1 / (mean + FAINT)
            curvature[slot[k], slot[k]] += strength[k] ** 2 * stiffness
    return total


@kernel
def _newton_step(
    slope: Array, curvature: Array, lowest: Array, step: Array, work: Array, matrix: Array
) -> float:
    """Minimise slope·step + step·curvature·step/2 over step ≥ lowest; return the fall of that.

    A parameter that reaches its bound stays there, and the others are solved again. The elimination
    skips zeros, so parameters that meet only in the last few rows cost little.
    """
    n, residual, move, is_moving = len(slope), work[0], work[1], work[2]
    fall = 0.0
    for a in range(n):
        step[a], residual[a] = 0.0, slope[a]
        is_moving[a] = curvature[a, a] > 0 and (lowest[a] < 0 or slope[a] < 0)
    for _ in range(n):
        for a in range(n):
            move[a] = -residual[a] * is_moving[a]
            for b in range(a):
                matrix[a, b] = curvature[a, b] * is_moving[a] * is_moving[b]
            # The tiny ridge settles parameters that the counts cannot tell apart.
            matrix[a, a] = curvature[a, a] * (1 + 1e-12) if is_moving[a] else 1.0
        for b in range(n):
            for a in range(b + 1, n):
                if matrix[a, b] != 0:
                    ratio = matrix[a, b] / matrix[b, b]
                    move[a] -= ratio * move[b]
                    for c in range(b + 1, a + 1):
                        matrix[a, c] -= ratio * matrix[c, b]
        share, blocker, gain = 1.0, -1, 0.0
        for b in range(n - 1, -1, -1):
            for a in range(b + 1, n):
                move[b] -= matrix[a, b] * move[a]
            move[b] /= matrix[b, b]
            gain -= residual[b] * move[b]
            if step[b] + share * move[b] < lowest[b]:
                share, blocker = (lowest[b] - step[b]) / move[b], b
        fall += gain * share * (1 - share / 2)
        for a in range(n):
            step[a] += share * move[a]
            residual[a] *= 1 - share
        if blocker < 0:
            break
        step[blocker], is_moving[blocker] = lowest[blocker], False
    return fall


@inlined
def _descend(
    layout: Layout, fitted: Array, shape: Array, counts: Array, values: Array, space: Workspace
) -> float:
    """Take Newton steps from `values` to the optimum, and return its deviance.

    A product of parameters makes a curved valley, which a straight step leaves. So a step that
    gains too little is first corrected, back to the valley's floor (a second-order correction).
    Only if that fails is it taken again, over a shorter `reach`.
    """
    control, vectors, curvature, matrix, work, places = space
    slope, lowest, step = vectors[0], vectors[1], vectors[2]
    best, best_slope, best_step = vectors[3], vectors[4], vectors[5]
    least, promised, reach, damping, shortfall = math.inf, 0.0, 1.0, 1.0, math.inf
    idle = 0
    for number in range(MAX_STEPS):
        total = _evaluate(
            layout,
            shape,
            counts,
            control,
            damping,
            reach < 1,
            values,
            slope,
            curvature,
            work,
            places,
        )
        if not (total < math.inf or least < math.inf):
            if number > 0:
                return math.inf
            for k in fitted:  # A background that starts at 0 may leave events unexplained.
                values[k] = values[k] if values[k] > 0 else 1.0
            continue
        missing = total - (least - ENOUGH * reach * promised)
        # The slack lets a step cross the kink where a local parameter reaches 0.
        slack = CONVERGED / 10 + 1e-13 * min(total, least)
        is_gain, is_correction = missing <= slack, slack < missing < shortfall / 10
        shortfall = missing if is_correction else math.inf
        if is_gain or is_correction:
            for a in range(len(fitted)):
                # A control measurement with events keeps its parameter above 0.
                lowest[a] = -values[fitted[a]] * (0.9 if control[fitted[a]] > 0 else 1.0)
                if is_correction:
                    slope[a] -= (1 - reach) * best_slope[a]
            fall = _newton_step(slope, curvature, lowest, step, work, matrix)
            if is_gain:
                idle = idle + 1 if least - total < slack else 0
                least, promised = total, fall
                # The damping fades near the optimum, as long as whole steps succeed.
                damping = min(max(promised, damping / 1e3 if reach == 1 else 10 * damping), 1.0)
                reach = min(3 * reach, 1.0) if missing <= 0 else 1.0
                for a in range(len(fitted)):
                    best[a], best_slope[a], best_step[a] = values[fitted[a]], slope[a], step[a]
                if promised < 10 * slack or idle == MAX_IDLE:
                    return 2 * total
        else:
            reach /= 3
        for a in range(len(fitted)):
            moved = values[fitted[a]] + step[a] if is_correction else best[a] + reach * best_step[a]
            values[fitted[a]] = max(moved, 0.0)
    return math.nan


@compiled
def fit_shapes(
    layout: Layout, fitted: Array, widest: int, shapes: Array, counts: Array, values: Array
) -> Array:
    """Move each row of `values` to the optimum for its shape and counts, and return the deviances.

    `fitted` lists the global parameters by their slot, and `widest` is the most factors of any bin.
    There is one shape and one set of counts for all, or one for each. A deviance is inf if nothing
    can give some of the events, and NaN if the fit did not converge.
    """
    n, strength, row = len(fitted), layout.strength, layout.row
    deviance, control = np.empty(len(values)), np.empty(len(strength))
    work, places = np.empty((4, max(n, widest))), np.empty((3, widest), np.int64)
    space = control, np.empty((6, n)), np.empty((n, n)), np.empty((n, n)), work, places
    for fit in range(len(values)):
        shape, seen = shapes[fit % len(shapes)], counts[fit % len(counts)]
        for k in range(len(strength)):
            control[k] = seen[row[k]] if row[k] >= 0 else strength[k]
        deviance[fit] = _descend(layout, fitted, shape, seen, values[fit], space)
    return deviance
