"""Lagrange multipliers at a point, from the gradients of local models."""

import numpy as np
from scipy.optimize import nnls

from ray_alga.problem.space import Array
from ray_alga.search.context import Context
from ray_alga.search.descent import Descent
from ray_alga.search.models import fit_models

_ACTIVE = 1e-2  # a constraint farther than this, in unit lengths, has no multiplier
_STATIONARY = 0.1


def fit_multipliers(context: Context, row: int) -> tuple[Array, Array] | None:
    """Those of the simulated and of the known constraints, with the lattice variables held.

    They minimise ‖∇L‖ in the least-squares sense. None if the point is far from stationary.
    """
    archive, space, domain = context.archive, context.space, context.domain
    real, unit, values = ~space.lattice, archive.unit[row], archive.values[row]
    if not real.any() or archive.violation[row] or not len(archive.equality) + domain.size:
        return None
    rows, _ = Descent(row, 1.0, 1.0).neighbours(context)
    if len(rows) < real.sum() - domain.equality.sum() or not len(rows):
        return None
    jacobian = fit_models(context, row, rows).jacobian(unit)[:, real]
    identity = np.eye(real.sum())
    slopes = np.vstack([jacobian[1:], domain.jacobian(values)[:, real], -identity, identity])
    gaps = -archive.outputs[row, 1:], -domain.residuals(values)
    room = np.concatenate([*gaps, (unit - space.lower)[real], (space.upper - unit)[real]])
    equality = np.concatenate([archive.equality, domain.equality, np.zeros(2 * real.sum(), bool)])
    norms = np.linalg.norm(slopes, axis=1)
    distances = np.where(equality, 0, np.maximum(room, 0)) / np.maximum(norms, 1e-100)
    active = np.flatnonzero((norms > 0) & (distances < _ACTIVE))
    multipliers, size = np.zeros(len(norms)), float(np.linalg.norm(jacobian[0]))
    if len(active) and size:
        # An equality enters with both signs. The lower block asks for complementarity.
        chosen = np.concatenate([active, active[equality[active]]])
        signs = np.where(np.arange(len(chosen)) < len(active), 1.0, -1.0)
        normals = (slopes[chosen] * (signs / norms[chosen])[:, None]).T
        matrix = np.vstack([normals, np.diag(distances[chosen] / _ACTIVE + 1e-7)])
        target = np.append(-jacobian[0] / size, np.zeros(len(chosen)))
        found, residual = nnls(matrix, target, maxiter=50 * len(chosen))
        if residual > _STATIONARY and residual * size > _STATIONARY * _typical_slope(context):
            return None
        np.add.at(multipliers, chosen, found * signs * size / norms[chosen])
    simulated, known, _ = np.split(multipliers, np.cumsum([len(archive.equality), domain.size]))
    return simulated, known


def _typical_slope(context: Context) -> float:
    """Far below what f changes across the box: a gradient this short is as good as none."""
    archive = context.archive
    first = archive.outputs[:50, 0][archive.ok[:50]]
    return 0.01 * float(np.median(np.abs(first - np.median(first)))) if len(first) else 0.0
