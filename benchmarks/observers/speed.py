"""One step of an observer with 4 states and 20 generators, beside NumPy and zonoopt."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

import setmem
from benchmarks.observers.problems import Problem, random_problem
from benchmarks.timing import best_time
from setmem.display.tables import Cell, Table
from zonotopes.arrays import Floats

_STATES, _SENSORS, _GENERATORS, _ROWS = 4, 2, 20, 500


def _matrices(problem: Problem) -> tuple[Floats, ...]:
    A, B, E = np.split(problem.matrix[:_STATES, :-1], [_STATES, _STATES + 1], axis=1)
    return A, B[:, 0], E, problem.matrix[_STATES:, :_STATES], np.diag(problem.noise)


def in_numpy(problem: Problem, inputs: Floats, outputs: Floats) -> Floats:
    """Test, correct with Combastel's gain, reduce and predict; return the last half-widths."""
    (A, B, E, C, V), center, H = _matrices(problem), np.zeros(_STATES), np.eye(_STATES)
    for u, y in zip(inputs, outputs, strict=True):
        error, seen = y - C @ center, np.hstack([C @ H, V])
        if (np.abs(error) > np.abs(seen).sum(axis=1)).any():
            raise AssertionError("a healthy log raised an alarm")
        gain = np.linalg.solve(seen @ seen.T, C @ H @ H.T).T
        center, H = center + gain @ error, np.hstack([H - gain @ C @ H, gain @ V])
        radius, order = np.abs(H).sum(axis=1), np.argsort(-(H * H).sum(axis=0))
        kept, boxed = np.split(H[:, order], [_GENERATORS - _STATES], axis=1)
        H = np.hstack([kept, np.diag(np.abs(boxed).sum(axis=1))])
        center, H = A @ center + B * u, np.hstack([A @ H, E])
    return radius


def in_zonoopt(problem: Problem, inputs: Floats, outputs: Floats) -> Floats:
    """The same, with zonoopt's maps, sums, boxes and reduction."""
    import zonoopt
    from scipy.sparse import csc_matrix

    (A, B, E, C, V), unit = _matrices(problem), np.eye(_STATES)
    state, pushes = (zonoopt.Zono(csc_matrix(G), np.zeros(_STATES)) for G in (unit, E))
    noise, moves, sees = zonoopt.Zono(csc_matrix(V), np.zeros(_SENSORS)), *map(csc_matrix, (A, C))
    for u, y in zip(inputs, outputs, strict=True):
        allowed = zonoopt.minkowski_sum(zonoopt.affine_map(state, sees), noise).bounding_box()
        if not allowed.contains(y):
            raise AssertionError("a healthy log raised an alarm")
        H = state.get_G().toarray()
        gain = np.linalg.solve(C @ H @ H.T @ C.T + V @ V, C @ H @ H.T).T
        rest = zonoopt.affine_map(state, csc_matrix(unit - gain @ C), gain @ y)
        state = zonoopt.minkowski_sum(rest, zonoopt.affine_map(noise, csc_matrix(gain)))
        box = state.bounding_box()
        state = zonoopt.affine_map(state.reduce_order(_GENERATORS), moves, B * u)
        state = zonoopt.minkowski_sum(state, pushes)
    return (np.array(box.upper()) - box.lower()) / 2


def steps(rounds: int) -> Table:
    """Time each in turn on one log; refuse results whose sets are not of about the same size."""
    problems = (random_problem(seed, frozenset()) for seed in range(1000))
    problem = next(
        one
        for one in problems
        if (one.order, len(one.noise)) == (_STATES, _SENSORS) and not one.matrix[-1, _STATES]
    )
    log = problem.simulate(np.random.default_rng(0), _ROWS, extreme=False)[0]
    block, numbers = np.array(list(log.values())), np.arange(_ROWS)

    def ours(method: str) -> Callable[[], Floats]:
        table = {"plant": problem.table, "method": method, "generators": _GENERATORS}
        monitor = setmem.calibrate({"observers": {"o": table}}, log)
        run = monitor.calibrated.detectors["observers"].start("direct")
        start = run.state()

        def follow() -> Floats:
            run.restore(start)
            run.feed(block, numbers)
            return np.diff([ends[:, -1] for ends in run.estimates().values()])[:, 0] / 2

        return follow

    rivals = {f"setmem, {method}": ours(method) for method in ("gain", "strips")}
    rivals["NumPy"] = lambda: in_numpy(problem, block[0], block[1:].T)
    if find_spec("zonoopt"):
        rivals["zonoopt"] = lambda: in_zonoopt(problem, block[0], block[1:].T)
    sizes = np.array([work() for work in rivals.values()])
    if not (sizes.max(axis=0) < 2 * sizes.min(axis=0)).all():
        raise AssertionError(f"the sets differ: their half-widths are {sizes}")
    times = np.min([[best_time(work, 1) for work in rivals.values()] for _ in range(rounds)], 0)
    rows: list[list[Cell]] = [
        [name, float(f"{1e6 * own / _ROWS:.3g}"), round(own / times[0], 1), round(size, 2)]
        for name, own, size in zip(rivals, times, (sizes / sizes[0]).mean(axis=1), strict=True)
    ]
    title = f"One step: {_STATES} states, {_SENSORS} sensors, {_GENERATORS} generators"
    return Table(title, ("", "us", "time over ours", "width over ours"), rows)
