"""The threshold of lowest criterion for one model, found with a few fits in place of a whole grid."""

from collections.abc import Iterator

from r4ts.regression.sweep import Point, Sweep

JUMPS = 20  # the most fits in any one chain
PROBES = (1, 1, 2, 4, 8)  # further outliers, in strides, that are tried in turn while none does better
PATIENCE = 3  # a fit is out of reach once it is above the best by the cost of this many strides
MANY = 200  # with more outliers than this, no single one matters and the look ahead is accurate
DEPTH = 0.05  # the share of the cells, beyond the best count, that the deep start flags


def jumps(sweep: Sweep) -> Iterator[Point]:
    """The fit with no outliers, and the fits that the robust starts lead to."""
    yield sweep.plain
    tried = {b""}
    for start in sweep.robust:
        yield from _jump(sweep, start, tried)


def refine(sweep: Sweep, best: Point) -> Iterator[Point]:
    """Refitting can do better than a look ahead promises, so probe on either side of the best.

    A factor can settle on a few outlying cells and hide them. So for cells, also come back from a fit that
    flags far too many.
    """
    if best.outliers > MANY:
        return
    origins = [best]
    if not sweep.problem.by_rows:
        most = sweep.criterion.most_outliers(best.parameters)
        deep = sweep.flagging(min(2 * best.outliers + int(DEPTH * sweep.problem.slots), most), best)
        for point in _jump(sweep, deep, {b""}):
            yield point
            origins[1:] = [point]
    for origin in origins:
        for direction in (1, -1):
            for point in _probe(sweep, origin, direction, best):
                yield point
                best, origin = (min(old, point, key=lambda fit: fit.score) for old in (best, origin))


def tighten(sweep: Sweep, point: Point) -> Point:
    """A rule that shrinks does best at the lowest threshold that flags no more, which moves with B."""
    trial = best = sweep.run(point.rule, point.descent)
    for _ in range(JUMPS if 0 < point.outliers <= MANY else 0):
        last, trial = trial, sweep.flagging(point.outliers, trial)
        best = min(best, trial, key=lambda fit: fit.score)
        if abs(trial.rule.cutoff - last.rule.cutoff) < 1e-3 * last.rule.cutoff:
            break
    return best


def within_reach(sweep: Sweep, point: Point, best: Point) -> bool:
    return point.score <= best.score + PATIENCE * float(sweep.criterion.penalty(_stride(best), 0))


def _stride(point: Point) -> int:
    return max(1, point.outliers // 25)


def _jump(sweep: Sweep, point: Point, tried: set[bytes]) -> Iterator[Point]:
    """Go to the threshold that would be best if B stayed as it is, until that promises nothing new."""
    for jump in range(JUMPS):
        lookahead = sweep.lookahead(point)
        count, promise = lookahead.best()
        if jump and (abs(count - point.outliers) <= point.outliers // MANY or promise >= point.score):
            return
        if (key := lookahead.flagged(count).tobytes()) in tried:
            return
        tried.add(key)
        point = sweep.flagging(count, point, lookahead)
        if point.outliers <= lookahead.most:
            yield point


def _probe(sweep: Sweep, origin: Point, direction: int, best: Point) -> Iterator[Point]:
    point, misses, stride = origin, 0, _stride(origin)
    for _ in range(JUMPS):
        if misses == len(PROBES) or not within_reach(sweep, point, best):
            return
        lookahead = sweep.lookahead(point)
        count = point.outliers + direction * stride * PROBES[misses]
        if not 0 < count <= lookahead.most:
            return
        point = sweep.flagging(count, point, lookahead)
        if point.outliers > lookahead.most:
            return
        yield point
        better = point.score < best.score - 0.01 / sweep.criterion.cells
        best, misses = (point, 0) if better else (best, misses + 1)
