"""Other solvers, on one problem each. They are timed by their own clocks, which leave Python out.

Under a conflict they only approximate the closest feasible solution: DAQP with soft rows and PIQP
with slack variables, both of weight 1e6, and ProxQP with its mode for infeasible problems.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from measure import timed
from problems import Array, Problem, complete, densify

EPS = 1e-6
NEARLY_HARD = 1e-6  # The gamma that stands for the closest feasible solution.


class Answer(NamedTuple):
    seconds: float
    x: Array | None  # None if the solver gave up.


def first_answer(*attempts: Callable[[], Answer]) -> Answer:
    """Tries each in turn until one answers, and charges for all that ran."""
    total, x = 0.0, None
    for attempt in attempts:
        seconds, x = attempt()
        total += seconds
        if x is not None:
            break
    return Answer(total, x)


def _gamma(problem: Problem, conflict: bool) -> float:
    return problem.get("gamma") or (NEARLY_HARD if conflict else 0)


def _with_slacks(q: Problem, gamma: float) -> Problem:
    """The elastic QP, for solvers that have no soft rows."""
    sparse, q = sp.issparse(q["Q"]), densify(q)
    compliance, m = np.r_[q["eq_compliance"], q["ineq_compliance"]], len(q["b"])
    elastic = compliance > 0
    slacks, free = -np.eye(len(elastic))[:, elastic], np.full(elastic.sum(), np.inf)
    Q = scipy.linalg.block_diag(q["Q"], np.diag(1 / (gamma * compliance[elastic])))
    return q | dict(
        Q=sp.csr_matrix(Q) if sparse else Q,
        c=np.r_[q["c"], np.zeros(len(free))],
        A=np.hstack([q["A"], slacks[:m]]),
        G=np.hstack([q["G"], slacks[m:]]),
        lb=np.r_[q["lb"], -free],
        ub=np.r_[q["ub"], free],
    )


def _tiny() -> Problem:
    """A problem whose solve is all overhead, to subtract where a solver has no clock."""
    return dict(Q=np.eye(1), c=np.ones(1), G=np.eye(1), h=np.ones(1))


def _daqp_form(problem: Problem, gamma: float = 0) -> tuple[dict[str, Any], Array | None]:
    """DAQP's arguments, and each row's softness if any row is soft."""
    inequality, equality, soft = 0, 5, 8
    q = complete(densify(problem))
    bounds = len(q["c"]) if np.isfinite(np.r_[q["lb"], q["ub"]]).any() else 0
    softness = gamma * np.r_[np.zeros(bounds), q["eq_compliance"], q["ineq_compliance"]]
    kinds = np.repeat([inequality, equality, inequality], [bounds, len(q["b"]), len(q["h"])])
    form = dict(
        H=np.ascontiguousarray(q["Q"]) if q["Q"].any() else None,
        f=q["c"],
        A=np.ascontiguousarray(np.vstack([q["A"], q["G"]])),
        bupper=np.r_[q["ub"][:bounds], q["b"], q["h"]].clip(max=1e30),
        blower=np.r_[q["lb"][:bounds], q["b"], q["l"]].clip(min=-1e30),
        sense=np.where(softness > 0, soft, kinds).astype(np.intc),
    )
    return form, np.where(softness > 0, softness, 1) if softness.any() else None


def _daqp_model(form: dict[str, Any], **settings: Any) -> tuple[float, Any]:
    """The time of the set-up, and the model unless that failed. It keeps pointers into `form`."""
    import daqp as solver

    model = solver.Model()
    model.settings = dict(primal_tol=EPS, **settings)
    flag, seconds = model.setup(**form)
    return seconds, model if flag >= 0 else None


def _daqp_finish(seconds: float, model: Any, softness: Array | None) -> Answer:
    if model is None:
        return Answer(seconds, None)
    if softness is not None:  # The setting rho_soft would weigh the rows after normalising them.
        model.soft_weights(rho_l=softness, rho_u=softness)
    x, _, flag, info = model.solve()
    return Answer(seconds + info["solve_time"], x if flag > 0 else None)


def daqp(problem: Problem, conflict: bool = False, **settings: Any) -> Answer:
    import daqp as solver

    form, softness = _daqp_form(problem, _gamma(problem, conflict))
    if softness is not None:
        return _daqp_finish(*_daqp_model(form, **settings), softness)
    x, _, flag, info = solver.solve(**form, primal_tol=EPS, **settings)  # Faster than a model.
    return Answer(info["setup_time"] + info["solve_time"], x if flag > 0 else None)


@cache
def _daqp_tiny() -> dict[str, Any]:
    return _daqp_form(_tiny())[0]


def _daqp_update_overhead(names: list[str]) -> float:
    _, model = _daqp_model(_daqp_tiny())
    update = partial(model.update, **{name: _daqp_tiny()[name] for name in names})
    return min(timed(update)[0] for _ in range(3))


def daqp_updated(
    problem: Problem, before: Problem, conflict: bool = False, **settings: Any
) -> Answer:
    """DAQP holding the workspace and active set of `before`, or cold if it cannot."""
    gamma = _gamma(problem, conflict)
    (old, old_softness), (new, softness) = _daqp_form(before, gamma), _daqp_form(problem, gamma)
    _, model = _daqp_model(old, **settings)
    same_rows = np.array_equal(old["sense"], new["sense"])
    if not same_rows or _daqp_finish(0, model, old_softness).x is None:
        return daqp(problem, conflict, **settings)
    names = ["f", "bupper", "blower", *(k for k in "HA" if not np.array_equal(old[k], new[k]))]
    overhead = _daqp_update_overhead(names)
    seconds, flag = timed(partial(model.update, **{name: new[name] for name in names}))
    return _daqp_finish(max(seconds - overhead, 0), model if flag >= 0 else None, softness)


def piqp_model(q: Problem, tolerance: float, multistage: bool = False) -> Any:
    """PIQP, set up for a complete problem."""
    import piqp as solver

    sparse = sp.issparse(q["Q"])
    model = solver.SparseSolver() if sparse else solver.DenseSolver()
    if multistage:
        model.settings.kkt_solver = solver.KKTSolver.sparse_multistage
    model.settings.compute_timings = True
    model.settings.eps_abs = model.settings.eps_duality_gap_abs = tolerance
    model.settings.eps_rel = model.settings.eps_duality_gap_rel = 0
    Q, A, G = ((sp.csc_matrix if sparse else np.asfortranarray)(q[name]) for name in "QAG")
    model.setup(Q, q["c"], A, q["b"], G, q["l"], q["h"], q["lb"], q["ub"])
    return model


def piqp(problem: Problem, conflict: bool = False, multistage: bool = False) -> Answer:
    q = complete(problem)
    gamma = _gamma(problem, conflict)
    model = piqp_model(_with_slacks(q, gamma) if gamma else q, EPS, multistage)
    solved = model.solve().name == "PIQP_SOLVED"
    info = model.result.info  # A sparse batch shares its pattern, so its set-up is not charged.
    seconds = info.solve_time + (0 if sp.issparse(q["Q"]) else info.setup_time)
    return Answer(seconds, model.result.x[: len(q["c"])].copy() if solved else None)


def proxqp(problem: Problem, conflict: bool = False, backend: str = "Automatic") -> Answer:
    from proxsuite import proxqp as solver

    q = complete(problem)
    n = len(q["c"])
    q = _with_slacks(q, q["gamma"]) if q["gamma"] else q
    sizes = len(q["c"]), len(q["b"]), len(q["h"])
    boxed = bool(np.isfinite(np.r_[q["lb"], q["ub"]]).any())
    limits = [q[name].clip(-1e20, 1e20) for name in ("l", "h", "lb", "ub")[: 4 if boxed else 2]]
    hessian = solver.dense.HessianType.Dense if q["Q"].any() else solver.dense.HessianType.Zero
    model = solver.dense.QP(*sizes, boxed, hessian, getattr(solver.dense.DenseBackend, backend))
    model.settings.eps_abs = model.settings.eps_duality_gap_abs = EPS
    model.settings.check_duality_gap = not conflict
    model.settings.primal_infeasibility_solving = conflict
    model.settings.max_iter = 200  # Far more than it needs when it succeeds.
    model.settings.compute_timings = True
    model.init(q["Q"], q["c"], q["A"], q["b"], q["G"], *limits)
    model.solve()
    info = model.results.info
    solved = "SOLVED" in info.status.name
    return Answer(info.run_time * 1e-6, model.results.x[:n].copy() if solved else None)


def _elastiqp_call(problem: Problem, method: str, ruiz: bool) -> Callable[[], Any]:
    import elastiqp as solver

    q = complete(problem)
    identity = np.eye(len(q["c"]))
    limits = np.r_[q["h"], -q["l"], q["ub"], -q["lb"]]
    kept = np.isfinite(limits)
    rows = np.asfortranarray(np.vstack([q["G"], -q["G"], identity, -identity])[kept])
    penalty = 1e4  # Above every multiplier of the workloads, so the ℓ1 penalty is exact.
    arguments = np.asfortranarray(q["Q"]), q["c"], rows, limits[kept], penalty
    options = dict(A=np.asfortranarray(q["A"]), b=q["b"]) if len(q["b"]) else {}
    options |= dict(method=method, eps_abs=EPS, ruiz=ruiz)
    return lambda: solver.solve(*arguments, **options)


@cache
def _elastiqp_overhead(method: str, ruiz: bool) -> float:
    call = _elastiqp_call(_tiny(), method, ruiz)
    return min(timed(call)[0] for _ in range(100))


def elastiqp(problem: Problem, method: str = "das", ruiz: bool = True) -> Answer:
    """For feasible problems only: under a conflict its ℓ1 penalty asks for another answer."""
    seconds, solution = timed(_elastiqp_call(problem, method, ruiz))
    x = np.array(solution.x) if solution.converged else None
    return Answer(max(seconds - _elastiqp_overhead(method, ruiz), 0), x)
