"""Convex quadratic programs, solved by DAQP."""

from typing import NamedTuple

import daqp
import numpy as np

from ray_alga.problem.space import Array

_INFINITE = 1e30


class QpSolution(NamedTuple):
    """`multipliers` belong to the rows: positive at an upper limit, negative at a lower one."""

    x: Array
    multipliers: Array


def solve_qp(
    hessian: Array,
    gradient: Array,
    box: tuple[Array, Array],
    rows: Array,
    limits: tuple[Array, Array],
    tolerance: float = 1e-10,
) -> QpSolution | None:
    """Minimises ½xᵀHx + gᵀx with x within `box` and rows·x within `limits`; None if it cannot."""
    norms = np.linalg.norm(rows, axis=1)
    used = norms > 0
    if (limits[0][~used] > tolerance).any() or (limits[1][~used] < -tolerance).any():
        return None
    lower, upper = (
        np.clip(np.concatenate([side, limit[used] / norms[used]]), -_INFINITE, _INFINITE)
        for side, limit in zip(box, limits, strict=True)
    )
    x, _, flag, details = daqp.solve(
        np.array(hessian, order="C"),
        np.array(gradient),
        np.ascontiguousarray(rows[used] / norms[used, None]),
        upper,
        lower,
        np.zeros(len(upper), np.intc),
        primal_tol=tolerance,
    )
    if flag < 1 or not np.isfinite(x).all():
        return None
    multipliers = np.zeros(len(rows))
    multipliers[used] = details["lam"][len(gradient) :] / norms[used]
    return QpSolution(np.clip(x, *box), multipliers)
