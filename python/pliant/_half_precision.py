"""A Q that was convex before it was rounded to 16 bits is made convex again.

Rounding moves an entry by a share ε of it, which can give a singular Q negative curvature far
beyond what the solver forgives. `data_eps` would also blur every other input, and loosen the
tolerances. So such a Q gets a little on its diagonal instead, and any other is left as it is.
"""

from dataclasses import replace
from typing import Any

from pliant._layers import PATTERNS, Arrays, Call, Framework
from pliant._products import objective_times, times
from pliant._result import Status

# Of the most that rounding can take away. Errors of random sign need about this much.
_USUAL_SHARE = 1 / 8


def lift(framework: Framework, call: Call, arrays: Arrays, Q: Any, rounding: Any) -> Any:
    """What to add to Q, which must be detached. `rounding` is the finfo of its 16-bit type."""
    xp, n = framework.xp, arrays["problem.c"].shape[-1]
    ones = xp.broadcast_to(xp.ones_like(arrays["problem.c"].sum()), (1, n))
    pattern = framework.pattern("Q")
    if pattern is None:
        places = xp.cumsum(ones[0], 0)
        on_diagonal = places[:, None] == places
    else:
        on_diagonal = pattern.rows == pattern.columns

    # Gershgorin's bound on the errors beside the diagonal, in the units that make that one. Below
    # `tiny`, a number is rounded by as much as `tiny` is.
    eps, tiny = float(rounding.eps), float(rounding.tiny)
    size = xp.sqrt(abs(times(framework, "Q", xp.where(on_diagonal, Q, 0), ones)) + tiny)
    errors = xp.where(on_diagonal | (Q == 0), 0, eps * (abs(Q) + tiny))
    bound = xp.minimum(size * objective_times(framework, errors, 1 / size), n * eps * size**2)
    most = xp.where(
        on_diagonal, bound[:, :, None] if pattern is None else bound[:, pattern.rows], 0
    )

    def is_nonconvex(matrix: Any) -> Any:
        """The solver's own verdict, on a problem that it ends at once."""
        given = {k: v for k, v in arrays.items() if k.startswith(PATTERNS) and k.endswith(".Q")}
        given |= {"problem.Q": matrix, "problem.c": 0 * ones}
        probe = replace(call, inputs=tuple(given), on_failure="ignore")
        status = framework.run(probe, *given.values())[call.outputs.index("result.status")]
        return (status == int(Status.NONCONVEX)).reshape((-1,) + (1,) * (Q.ndim - 1))

    usual = _USUAL_SHARE * most
    return xp.where(is_nonconvex(Q), xp.where(is_nonconvex(Q + usual), most, usual), 0)
