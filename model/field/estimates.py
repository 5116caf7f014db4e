"""From a tag's traces to a point and a radius. Compiled."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from . import parameters as p
from .fields import LEVEL_STEP
from .traces import is_current

_NEGLIGIBLE = 1e-3  # of the best cell's weight, under which a cell is left out


class RadioMap(NamedTuple):
    """G cells, and fields as `opened` gives them."""

    x: np.ndarray
    y: np.ndarray
    floor: np.ndarray
    bounds: np.ndarray
    side: float
    headers: Any
    levels: np.ndarray
    starts: np.ndarray


class Scratch(NamedTuple):
    sums: np.ndarray  # (G,) of weighted residuals
    squares: np.ndarray  # (G,)
    cells: np.ndarray  # (G,) those that are believed in
    weights: np.ndarray  # (G,) and how much
    totals: np.ndarray  # by floor

    @classmethod
    def of(cls, radio: RadioMap) -> "Scratch":
        size, totals = len(radio.x), np.zeros(int(radio.floor.max()) + 1)
        return cls(np.zeros(size), np.zeros(size), np.zeros(size, np.int64), np.zeros(size), totals)


@register_jitable
def _misfits(tag: Any, traces: Any, radio: Any, first: int, end: int, scratch: Any) -> int:
    """Fill `squares` for those cells, each under the gain that suits it. Returns how many antennas had a say."""
    scratch.sums[first:end], scratch.squares[first:end] = 0.0, 0.0
    precision, antennas = 1 / p.GAIN_VARIANCE, 0
    sum_beyond = square_beyond = 0.0  # for a cell that no antenna reaches; the arrays have the differences from these
    for at in range(tag.traces):
        trace = traces[at]
        if not is_current(trace, tag.time):
            continue
        header = radio.headers[trace.field]
        weight, above = 1.0 / (header.error + trace.variance), float(trace.level - header.beyond)
        precision, antennas = precision + weight, antennas + 1
        sum_beyond, square_beyond = sum_beyond + weight * above, square_beyond + weight * above**2
        low, high = max(first, header.first), min(end, header.first + header.cells)
        levels = radio.levels[radio.starts[trace.field] + low - header.first :]
        sums, squares = scratch.sums[low:high], scratch.squares[low:high]
        for cell in range(len(sums)):
            level = LEVEL_STEP * levels[cell]
            sums[cell] -= weight * level
            squares[cell] += weight * level * (level - 2 * above)
    for cell in range(first, end):
        scratch.squares[cell] += square_beyond - (scratch.sums[cell] + sum_beyond) ** 2 / precision
    return antennas


@register_jitable
def _believe(tag: Any, traces: Any, radio: Any, scratch: Any) -> int:
    """Fill `cells` and `weights` from the cells in reach of the loudest antenna. Returns how many there are."""
    field, loudest = 0, -np.inf
    for at in range(tag.traces):
        if is_current(traces[at], tag.time) and traces[at].level > loudest:
            field, loudest = traces[at].field, traces[at].level
    first, end = radio.headers[field].first, radio.headers[field].first + radio.headers[field].cells
    power, best = (p.FREEDOM + _misfits(tag, traces, radio, first, end, scratch)) / 2, np.inf
    for cell in range(first, end):
        in_reach = radio.levels[radio.starts[field] + cell - first]
        scratch.squares[cell] = p.FREEDOM + scratch.squares[cell] if in_reach else np.inf
        best = min(best, scratch.squares[cell])
    worst, count = best * _NEGLIGIBLE ** (-1 / power), 0
    for cell in range(first, end):
        if scratch.squares[cell] <= worst:
            scratch.cells[count], scratch.weights[count] = cell, (best / scratch.squares[cell]) ** power
            count += 1
    return count


@register_jitable
def _likeliest_floor(radio: Any, scratch: Any, count: int) -> int:
    scratch.totals[:] = 0.0
    for at in range(count):
        scratch.totals[radio.floor[scratch.cells[at]]] += scratch.weights[at]
    return scratch.totals.argmax()


@register_jitable
def _median(radio: Any, scratch: Any, count: int, floor: int) -> tuple[float, float]:
    """The point of least expected distance, kept among the spots: the mean, and then three of Weiszfeld's steps."""
    x = y = 0.0
    for step in range(4):
        total = x_sum = y_sum = 0.0
        for at in range(count):
            cell, weight = scratch.cells[at], scratch.weights[at]
            if radio.floor[cell] == floor:
                if step:
                    weight /= math.sqrt((radio.x[cell] - x) ** 2 + (radio.y[cell] - y) ** 2 + radio.side**2 / 2)
                total, x_sum, y_sum = total + weight, x_sum + weight * radio.x[cell], y_sum + weight * radio.y[cell]
        x, y = x_sum / total, y_sum / total
    left, top, right, bottom = radio.bounds[floor]
    return min(max(x, left), right), min(max(y, top), bottom)


@register_jitable
def _expected_error(radio: Any, scratch: Any, count: int, x: float, y: float) -> float:
    total = error = 0.0
    for at in range(count):
        cell, weight = scratch.cells[at], scratch.weights[at]
        error += weight * math.sqrt((radio.x[cell] - x) ** 2 + (radio.y[cell] - y) ** 2 + radio.side**2 / 4)
        total += weight
    return error / total


@register_jitable
def estimate(tag: Any, traces: Any, radio: Any, scratch: Any) -> None:
    """Set the position of a tag that has a current trace. An antenna that has not heard it has no say."""
    count = _believe(tag, traces, radio, scratch)
    tag.floor = _likeliest_floor(radio, scratch, count)
    tag.x, tag.y = _median(radio, scratch, count, tag.floor)
    tag.radius = p.RADIUS * _expected_error(radio, scratch, count, tag.x, tag.y)
