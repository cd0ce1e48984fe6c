"""The compiled fit of a signal of one shape, together with all nuisance parameters.

It minimises half the Poisson deviance, Σ [μ − N + N ln(N/μ)], over the bins and the control
measurements, where each μ is a sum of terms, and each term a template times powers of θ ≥ 0. The
size of the signal is the parameter 0.

A *local* parameter scales one term and nothing else. The local parameters of a bin are solved
exactly at every step (Barlow and Beeston, Comput. Phys. Commun. 77, 219), so the cost grows
linearly with the bins. The other, *global* ones take damped Newton steps.
"""

import math
from typing import NamedTuple

import numpy as np

from hidx.arrays import Array, compiled, inlined, kernel

CONVERGED = 1e-7  # A fit ends when its next step would lower D/2 by less than this.
GAMMA, GAUSSIAN, LOGNORMAL = range(3)  # the constraints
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
    powers: Array  # (term, place): 0 for a parameter that shifts the template
    local: Array  # (term): its local parameter
    strength: Array  # (parameter): the events that its control measurement expects at θ = 1
    row: Array  # (parameter): the place of that measurement in the counts; else it is nominal
    slot: Array  # (parameter): its place among the global parameters that are fitted
    is_linear: Array  # (parameter): whether it is the only factor of its terms
    constraint: Array  # (parameter)
    stays_positive: Array  # (parameter): whether it may not reach 0
    edges: Array  # (parameter, segment + 1): μ is smooth between them
    lines: Array  # (term, place, segment, 2): the offset and the gradient of a shift's move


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
    segment: Array,
    slope: Array,
    curvature: Array,
    work: Array,
    places: Array,
) -> float:
    """D/2 at the global `values`, with its slope and curvature. It sets the local values."""
    first_term, events, factors, powers = (
        layout.first_term,
        layout.events,
        layout.factors,
        layout.powers,
    )
    local, strength, slot, is_linear = layout.local, layout.strength, layout.slot, layout.is_linear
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
            term, first_entry, unit = events[t], entries, shape[i] if t == first_term[i] else 1.0
            for place in range(factors.shape[1] if layout.lines.shape[2] else 0):
                k = factors[t, place]
                if k >= 0 and powers[t, place] == 0:
                    gradient = layout.lines[t, place, segment[k], 1]
                    term += layout.lines[t, place, segment[k], 0] + gradient * values[k]
                    if slot[k] >= 0:
                        derivative[entries] = unit * gradient
                        entry_slot[entries], entry_term[entries] = slot[k], t
                        entries += 1
            if term < -1e-5 * events[t]:  # Several shifts together can pass 0 off any edge.
                entries = first_entry
            term = unit * max(term, 0.0)
            for place in range(factors.shape[1]):
                k, power = factors[t, place], powers[t, place]
                if k < 0:
                    break
                if power == 0:
                    continue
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
        if slot[k] >= 0 and layout.constraint[k] != GAMMA:
            residual, scale = values[k] - control[k] / strength[k], 1.0
            if layout.constraint[k] == LOGNORMAL:
                residual, scale = math.log(strength[k] * values[k] / control[k]), 1 / values[k]
            total += strength[k] * residual * residual / 2
            slope[slot[k]] += strength[k] * residual * scale
            curvature[slot[k], slot[k]] += strength[k] * scale * scale
        elif slot[k] >= 0 and strength[k] > 0:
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
    slope: Array,
    curvature: Array,
    lowest: Array,
    highest: Array,
    step: Array,
    work: Array,
    matrix: Array,
) -> float:
    """Minimise slope·step + step·curvature·step/2 within the bounds; return the fall of that.

    A parameter that reaches its bound stays there, and the others are solved again. The elimination
    skips zeros, so parameters that meet only in the last few rows cost little.
    """
    n, residual, move, is_moving = len(slope), work[0], work[1], work[2]
    fall = 0.0
    for a in range(n):
        step[a], residual[a] = 0.0, slope[a]
        is_moving[a] = curvature[a, a] > 0 and (highest[a] > 0 if slope[a] < 0 else lowest[a] < 0)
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
        share, blocker, gain, bound = 1.0, -1, 0.0, 0.0
        for b in range(n - 1, -1, -1):
            for a in range(b + 1, n):
                move[b] -= matrix[a, b] * move[a]
            move[b] /= matrix[b, b]
            gain -= residual[b] * move[b]
            limit = lowest[b] if move[b] < 0 else highest[b]
            if share * abs(move[b]) > abs(limit - step[b]):
                share, blocker, bound = (limit - step[b]) / move[b], b, limit
        fall += gain * share * (1 - share / 2)
        for a in range(n):
            step[a] += share * move[a]
            residual[a] *= 1 - share
        if blocker < 0:
            break
        step[blocker], is_moving[blocker] = bound, False
    return fall


@inlined
def _cross_edges(fitted: Array, edges: Array, slope: Array, values: Array, segment: Array) -> bool:
    """Put each shift that presses against an edge into the next segment. Was there any?"""
    has_any = False
    for a in range(len(fitted)):
        k, side = fitted[a], 1 if slope[a] < 0 else 0
        edge = edges[k, segment[k] + side]
        if edge > 0 and abs(values[k] - edge) < 1e-12:
            values[k], has_any = edge, True
            segment[k] += 2 * side - 1
    return has_any


@inlined
def _descend(
    layout: Layout, fitted: Array, shape: Array, counts: Array, values: Array, space: Workspace
) -> float:
    """Take Newton steps from `values` to the optimum, and return its deviance.

    A product of parameters makes a curved valley, which a straight step leaves. So a step that
    gains too little is first corrected, back to the valley's floor (a second-order correction).
    Only if that fails is it taken again, over a shorter `reach`.

    A shift stays in one segment, where μ is smooth. If the optimum lies on an edge of that, the fit
    goes on in the next segment, unless D rises on that side too.
    """
    control, segment, vectors, curvature, matrix, work, places = space
    slope, lowest, highest, step, edges = (
        vectors[0],
        vectors[1],
        vectors[6],
        vectors[2],
        layout.edges,
    )
    best, best_slope, best_step = vectors[3], vectors[4], vectors[5]
    least, promised, reach, damping, shortfall = math.inf, 0.0, 1.0, 1.0, math.inf
    idle, has_crossed = 0, False
    for number in range(MAX_STEPS):
        total = _evaluate(
            layout,
            shape,
            counts,
            control,
            damping,
            reach < 1,
            values,
            segment,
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
                k = fitted[a]
                lowest[a] = edges[k, segment[k]] - values[k]
                highest[a] = edges[k, segment[k] + 1] - values[k]
                # A control measurement with events keeps its parameter above 0 too.
                if layout.stays_positive[k] or (layout.constraint[k] == GAMMA and control[k] > 0):
                    lowest[a] *= 0.9
                if is_correction:
                    slope[a] -= (1 - reach) * best_slope[a]
            fall = _newton_step(slope, curvature, lowest, highest, step, work, matrix)
            if is_gain:
                idle = idle + 1 if least - total < slack else 0
                least, promised = total, fall
                # The damping fades near the optimum, as long as whole steps succeed.
                damping = min(max(promised, damping / 1e3 if reach == 1 else 10 * damping), 1.0)
                reach = min(3 * reach, 1.0) if missing <= 0 else 1.0
                for a in range(len(fitted)):
                    best[a], best_slope[a], best_step[a] = values[fitted[a]], slope[a], step[a]
                is_settled = promised < 10 * slack or idle == MAX_IDLE
                if is_settled and (
                    has_crossed or not _cross_edges(fitted, edges, slope, values, segment)
                ):
                    return 2 * total
                if has_crossed := is_settled:
                    least, idle = math.inf, 0
                    continue
        else:
            reach /= 3
        for a in range(len(fitted)):
            moved = values[fitted[a]] + step[a] if is_correction else best[a] + reach * best_step[a]
            k = fitted[a]
            values[k] = min(max(moved, edges[k, segment[k]]), edges[k, segment[k] + 1])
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
    segment = np.empty(len(strength), np.int64)
    work, places = np.empty((4, max(n, widest))), np.empty((3, widest), np.int64)
    space = control, segment, np.empty((7, n)), np.empty((n, n)), np.empty((n, n)), work, places
    for fit in range(len(values)):
        shape, seen = shapes[fit % len(shapes)], counts[fit % len(counts)]
        for k in range(len(strength)):
            control[k] = seen[row[k]] if row[k] >= 0 else strength[k]
            segment[k] = 0
            while values[fit, k] >= layout.edges[k, segment[k] + 1]:
                segment[k] += 1
        deviance[fit] = _descend(layout, fitted, shape, seen, values[fit], space)
    return deviance
