"""A finite-element model of the ten-bar truss, in inches, kips and pounds.

Nodes 5 and 6 are pinned to the wall. Nodes 2 and 4 each carry 100 kips downwards.

    5 ----- 3 ----- 1
    |   X   |   X   |
    6 ----- 4 ----- 2
"""

import numpy as np

BAY = 360.0
MODULUS = 10_000.0
DENSITY = 0.1
LOAD = 100.0

NODES = BAY * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
MEMBERS = [(5, 3), (3, 1), (6, 4), (4, 2), (3, 4), (1, 2), (5, 4), (6, 3), (3, 2), (4, 1)]
FREE_NODES = 4


def simulate(x: dict[str, float]) -> dict[str, float | np.ndarray]:
    """The weight, each member's stress (tension is positive), and u, v of nodes 1 to 4."""
    areas = np.array([x[f"a{number}"] for number in range(1, len(MEMBERS) + 1)])
    starts, ends = np.transpose(MEMBERS) - 1
    spans = NODES[ends] - NODES[starts]
    lengths = np.linalg.norm(spans, axis=1)

    # Each row gives a member's elongation from the displacements of the nodes.
    elongation = np.zeros((len(MEMBERS), len(NODES), 2))
    members = np.arange(len(MEMBERS))
    elongation[members, ends] = spans / lengths[:, None]
    elongation[members, starts] = -spans / lengths[:, None]
    elongation = elongation[:, :FREE_NODES].reshape(len(MEMBERS), -1)

    stiffness = elongation.T @ np.diag(MODULUS * areas / lengths) @ elongation
    forces = np.zeros((FREE_NODES, 2))
    forces[[1, 3], 1] = -LOAD
    displacement = np.linalg.solve(stiffness, forces.ravel())
    return {
        "weight": DENSITY * float(areas @ lengths),
        "stress": MODULUS * (elongation @ displacement) / lengths,
        "displacement": displacement,
    }
