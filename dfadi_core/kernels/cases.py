"""The steps of ``line``, for many cases on one mesh, with one case to a vector lane."""

from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, inlined, kernel
from dfadi_core.kernels.factorisation import real_row
from dfadi_core.kernels.lanes import WIDTH, broadcast, flush, larger, load, smaller, splat, store
from dfadi_core.kernels.line_density import fill_deficits
from dfadi_core.kernels.pointwise import row_integrals
from dfadi_core.kernels.positivity import SPREAD
from dfadi_core.kernels.sweeps import FLOOR, SEED
from dfadi_core.kernels.tiles import new_tile
from dfadi_core.kernels.transfers import NEGLIGIBLE

# These are the columns of what is recorded after a step. ABSORBED takes one for each wall, and
# then each expectation takes one.
MASS, LOWEST, ABSORBED = 0, 1, 2
_NEGATIVE, _FLOOR = 2, 3  # further rows of the scratch space for sums


class Schedule(NamedTuple):
    """The steps of a run, of which each piece of a damped step counts as one."""

    lengths: Array
    rows: Any  # the row of the record that each fills, or -1 inside a damped step
    outputs: Any  # the snapshot that each fills, or -1
    settles: Any  # whether it ends at an output time, where a point has to stop spreading


class Cells(NamedTuple):
    widths: Array
    walls: Any  # the absorbing nodes
    limits: bool
    pool: Array  # the limiter's scratch space


class Densities(NamedTuple):
    """What is needed to limit, drain and observe densities. Arrays have the cases first."""

    cells: Cells
    peaks: Array
    weights: Array  # (cases or one, expectations, nodes)
    spreading: Any
    limited: Array  # the mass that the limiter has moved
    record: Array  # (cases, rows, columns); a run of values has no rows


@helper
def _factorise(bands: Array, at: int, step: float, table: Array) -> None:
    """``I - step A``, for the matrices that start at this offset in each band."""
    zero, scale, plane = splat(0.0), splat(-step), bands.size // 5
    one = two = zero, zero, zero, zero, zero
    for i in range(table.shape[0]):
        j = at + i * WIDTH
        row = (
            scale * load(bands, j, WIDTH),
            scale * load(bands, j + plane, WIDTH),
            scale * load(bands, j + 2 * plane, WIDTH),
            scale * load(bands, j + 3 * plane, WIDTH),
            scale * load(bands, j + 4 * plane, WIDTH),
        )
        one, two = real_row(row, 1.0, one, two), one
        for entry in range(5):
            store(table, (5 * i + entry) * WIDTH, WIDTH, one[entry])


@helper
def _solve(table: Array, state: Array, stage: Array, reach: float) -> None:
    """``p += reach (R p - p)``, where ``table`` holds the factors of R."""
    n, seed = table.shape[0], splat(SEED)
    y1 = y2 = x1 = x2 = splat(0.0)
    for i in range(n):
        at = 5 * i * WIDTH
        far = load(state, i * WIDTH, WIDTH) + seed - load(table, at, WIDTH) * y2
        y2, y1 = y1, far - load(table, at + WIDTH, WIDTH) * y1
        store(stage, i * WIDTH, WIDTH, y1)
    for i in range(n - 1, -1, -1):
        at = (5 * i + 2) * WIDTH
        own = load(stage, i * WIDTH, WIDTH) * load(table, at, WIDTH) + seed
        far = own - load(table, at + 2 * WIDTH, WIDTH) * x2
        x2, x1 = x1, far - load(table, at + WIDTH, WIDTH) * x1
        new = flush(x1, FLOOR)
        if reach != 1:
            old = load(state, i * WIDTH, WIDTH)
            new = old + splat(reach) * (new - old)
        store(state, i * WIDTH, WIDTH, new)


@helper
def _totals(state: Array, widths: Array, sums: Array) -> None:
    """Raise each lane to its floor, and find its mass, its least value and its negative part."""
    zero, floor = splat(0.0), load(sums, _FLOOR * WIDTH, WIDTH)
    mass, negative, lowest = zero, zero, splat(np.inf)
    for i in range(widths.size):
        value, width = larger(floor, load(state, i * WIDTH, WIDTH)), broadcast(widths, i)
        store(state, i * WIDTH, WIDTH, value)
        mass, negative = mass + width * value, negative - width * smaller(value, zero)
        lowest = smaller(value, lowest)
    store(sums, MASS * WIDTH, WIDTH, mass)
    store(sums, LOWEST * WIDTH, WIDTH, lowest)
    store(sums, _NEGATIVE * WIDTH, WIDTH, negative)


@kernel
def limit_each(cells: Cells, densities: Array, peaks: Array) -> None:
    """Fill the negative cells of each row of ``(cases, nodes)``."""
    periodic = len(peaks) < 0  # For a literal, Numba would compile the limiter again.
    for case in range(len(densities)):
        negative = row_integrals(densities[case], cells.widths)[1]
        fill_deficits(densities[case], negative, cells.widths, peaks[case], periodic, cells.pool)


@inlined
def _limit_and_drain(
    run: Densities, first: int, count: int, state: Array, sums: Array, row: int, settles: bool
) -> None:
    """Apply the rule of ``positivity`` to each lane. Only a real deficit takes scalar work."""
    cells, record = run.cells, run.record
    sums[_FLOOR] = -np.inf
    _totals(state, cells.widths, sums)
    changed = cells.walls.size > 0
    for k in range(count):
        case = first + k
        peak, negative = run.peaks[case], sums[_NEGATIVE, k]
        if settles or not (cells.limits and SPREAD * peak < negative < peak):
            run.spreading[case] = False
        spreads = run.spreading[case]
        if cells.limits and not spreads and sums[LOWEST, k] < 0:
            sums[_FLOOR, k], changed = 0.0, True
            run.limited[case] += negative
            if negative > NEGLIGIBLE * peak:
                density = state[:, k].copy()
                limit_each(cells, density.reshape(1, -1), run.peaks[case : case + 1])
                for i in range(density.size):
                    state[i, k] = density[i]
        for j in range(cells.walls.size):
            node, absorbed = cells.walls[j], record[case, row - 1, ABSORBED + j]
            if state[node, k] >= 0 or not spreads:
                absorbed += cells.widths[node] * max(state[node, k], sums[_FLOOR, k])
                state[node, k] = 0.0
            record[case, row, ABSORBED + j] = absorbed
    if changed:
        _totals(state, cells.widths, sums)
    for k in range(count):
        record[first + k, row, MASS] = sums[MASS, k]
        record[first + k, row, LOWEST] = 0.0 if run.spreading[first + k] else sums[LOWEST, k]


@helper
def _expect(state: Array, weights: Array, which: int, sums: Array) -> None:
    total, n = splat(0.0), state.shape[0]
    for i in range(n):
        weight = load(weights, (which * n + i) * WIDTH, WIDTH)
        total = total + weight * load(state, i * WIDTH, WIDTH)
    store(sums, 0, WIDTH, total)


@kernel
def advance_cases(
    bands: Array, steps: Schedule, theta: float, states: Array, snapshots: Array, run: Densities
) -> None:
    """Advance ``(cases, nodes)`` in place, and keep the snapshots ``(cases, outputs, nodes)``.

    ``bands`` is ``(5, groups, steps, nodes, WIDTH)``, with length one where groups of cases, or
    steps, share their matrices.
    """
    cases, n = states.shape
    _, groups, matrices, _, _ = bands.shape
    expectations, sums = run.weights.shape[1], new_tile(1, 4)[0]
    table, tiles = new_tile(n, 5), new_tile(2 + expectations, n)
    state, stage, weights = tiles[0], tiles[1], tiles[2:]
    for first in range(0, cases, WIDTH):
        count, group = min(WIDTH, cases - first), min(first // WIDTH, groups - 1)
        for k in range(WIDTH):
            case = min(first + k, cases - 1)
            for i in range(n):
                state[i, k] = states[case, i]
                for j in range(expectations):
                    weights[j, i, k] = run.weights[min(case, len(run.weights) - 1), j, i]
        for s in range(steps.lengths.size):
            if s == 0 or matrices > 1 or steps.lengths[s] != steps.lengths[s - 1]:
                at = (group * matrices + min(s, matrices - 1)) * n * WIDTH
                _factorise(bands, at, theta * steps.lengths[s], table)
            _solve(table, state, stage, 1 / theta - 1)
            _solve(table, state, stage, 1.0)
            row = steps.rows[s]
            if 0 <= row < run.record.shape[1]:
                _limit_and_drain(run, first, count, state, sums, row, steps.settles[s])
                for j in range(expectations):
                    _expect(state, weights, j, sums)
                    for k in range(count):
                        run.record[first + k, row, ABSORBED + run.cells.walls.size + j] = sums[0, k]
            for k in range(count if steps.outputs[s] >= 0 else 0):
                for i in range(n):
                    snapshots[first + k, steps.outputs[s], i] = state[i, k]
        for k in range(count):
            for i in range(n):
                states[first + k, i] = state[i, k]
