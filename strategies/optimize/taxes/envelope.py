"""Convex stand-ins for a levy that is not convex, as the tax on an asset with a loss is not.

Each asset is given a span of its pieces. Beyond the span its slopes are kept from turning back, which gives a function
that is nowhere below the levy, equals it on the span, and is convex if the span is. If it is not, the asset's own risk
h·trade²/2 is added, the convex envelope of that sum is taken, and the risk is taken out again (Moehle et al. 2021,
section 4). The envelope crosses each hump on a straight bridge, where the result bends by −h.
"""

import numpy as np

from backtester.compiled import allocating, compiled
from strategies.problem.levy import BEND, CONSTANT, RIGHT, SLOPE, piece_at

LEFT = BEND  # a column of the working table, whose pieces are straight


@compiled
def _extend(levy: np.ndarray, first: int, last: int, table: np.ndarray) -> int:
    """Fill `table` with one asset's pieces, continued convexly beyond the span. Returns their number."""
    count = 1
    while levy[count - 1, RIGHT] < np.inf:
        count += 1
    for k in range(count):
        table[k, RIGHT], table[k, SLOPE], table[k, CONSTANT] = levy[k, RIGHT], levy[k, SLOPE], levy[k, CONSTANT]
        table[k, LEFT] = levy[k - 1, RIGHT] if k else -np.inf
    for k in range(min(last, count - 1) + 1, count):
        table[k, SLOPE] = max(table[k, SLOPE], table[k - 1, SLOPE])
        table[k, CONSTANT] = table[k - 1, CONSTANT] + (table[k - 1, SLOPE] - table[k, SLOPE]) * table[k, LEFT]
    for k in range(min(first, count - 1) - 1, -1, -1):
        table[k, SLOPE] = min(table[k, SLOPE], table[k + 1, SLOPE])
        table[k, CONSTANT] = table[k + 1, CONSTANT] + (table[k + 1, SLOPE] - table[k, SLOPE]) * table[k, RIGHT]
    return count


@compiled
def _touch(table: np.ndarray, k: int, own: float, slope: float) -> tuple[float, float]:
    """Where a line of this slope touches piece `k` plus the own risk from below, and that line's value at 0."""
    pull = slope - table[k, SLOPE]
    trade = min(max(pull / own if own > 0.0 else np.inf if pull > 0.0 else -np.inf, table[k, LEFT]), table[k, RIGHT])
    return trade, table[k, CONSTANT] + (own * trade / 2 - pull) * trade


@compiled
def _common_slope(table: np.ndarray, before: int, after: int, own: float) -> float:
    """That of the line which touches both pieces."""
    if after == before + 1 and table[before, SLOPE] <= table[after, SLOPE]:
        return table[before, SLOPE] + own * table[before, RIGHT]
    low, high = np.inf, -np.inf
    for k in range(before, after + 1):
        low, high = min(low, table[k, SLOPE] + own * table[k, LEFT]), max(high, table[k, SLOPE] + own * table[k, RIGHT])
    for _ in range(70):
        middle = (low + high) / 2
        is_steep = _touch(table, after, own, middle)[1] < _touch(table, before, own, middle)[1]
        low, high = (low, middle) if is_steep else (middle, high)
    return high


@compiled
def _hull(table: np.ndarray, span: tuple[int, int], own: float, kept: np.ndarray, slopes: np.ndarray) -> int:
    """List the pieces that the envelope touches, and the slope at which it reaches each. Returns their number."""
    kept[0], slopes[0], size = span[0], -np.inf, 1
    for k in range(span[0] + 1, span[1] + 1):
        while size > 1:
            top, slope = kept[size - 1], slopes[size - 1]
            is_convex = k == top + 1 and table[top, SLOPE] <= table[k, SLOPE]
            if (is_convex and slope <= table[k, SLOPE] + own * table[k, LEFT]) or (
                _touch(table, k, own, slope)[1] > _touch(table, top, own, slope)[1]
            ):
                break
            size -= 1
        kept[size], slopes[size] = k, max(_common_slope(table, kept[size - 1], k, own), slopes[size - 1])
        size += 1
    return size


@compiled
def _append(row: np.ndarray, count: int, right: float, piece: tuple[float, float, float]) -> int:
    """Add a piece, or lengthen the last if it is the same."""
    count -= count > 0 and row[count - 1, SLOPE] == piece[0] and row[count - 1, BEND] == piece[1]
    row[count, RIGHT], row[count, SLOPE], row[count, BEND], row[count, CONSTANT] = right, piece[0], piece[1], piece[2]
    return count + 1


@allocating
def relax(levy: np.ndarray, spans: np.ndarray, reach: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, bool]:
    """The convex stand-in, and whether it has any bridge.

    `spans` has each asset's first and last piece, `reach` its least and its largest trade, and `own` its h.
    """
    size, width = levy.shape[0], 2 * levy.shape[1]
    found, has_bridge = np.empty((size, width, 4)), False
    table, kept, slopes = np.empty((width, 4)), np.empty(width, dtype=np.int64), np.empty(width)
    for i in range(size):
        _extend(levy[i], spans[i, 0], spans[i, 1], table)
        first = piece_at(levy, i, reach[i, 0], 1.0)
        last = max(piece_at(levy, i, reach[i, 1], -1.0), first)
        table[first, LEFT], table[last, RIGHT] = reach[i, 0], max(reach[i, 1], reach[i, 0])
        touched, count, start = _hull(table, (first, last), own[i], kept, slopes), 0, reach[i, 0]
        for place in range(touched):
            k, end, resumes, height = kept[place], table[kept[place], RIGHT], -np.inf, 0.0
            if place + 1 < touched and not (kept[place + 1] == k + 1 and table[k, SLOPE] <= table[k + 1, SLOPE]):
                end, height = _touch(table, k, own[i], slopes[place + 1])
                resumes = _touch(table, kept[place + 1], own[i], slopes[place + 1])[0]
            if end > start or touched == 1:
                count = _append(found[i], count, end, (table[k, SLOPE], 0.0, table[k, CONSTANT]))
            if resumes > end:
                count = _append(found[i], count, resumes, (slopes[place + 1], -own[i], height))
                has_bridge = True
            start = max(start, end, resumes)
        if count == 0:
            count = _append(found[i], 0, np.inf, (table[first, SLOPE], 0.0, table[first, CONSTANT]))
        found[i, count - 1, RIGHT] = np.inf
        for k in range(count, width):
            for column in range(4):
                found[i, k, column] = found[i, count - 1, column]
    return found, has_bridge
