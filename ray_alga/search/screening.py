"""Of several children for one slot, only the one that the models like best is simulated."""

import numpy as np

from ray_alga.search.context import Context
from ray_alga.search.epoch import Epoch
from ray_alga.search.frame import candidate_rows, model_size, nearest_rows
from ray_alga.search.island import Brood, Island
from ray_alga.search.models import fit_models

COPIES = 4


def screen(context: Context, epoch: Epoch, island: Island, brood: Brood) -> Brood:
    archive, space, size = context.archive, context.space, len(island.members)
    alive = island.members[archive.ok[island.members]]
    middle = np.median(archive.unit[alive], axis=0)
    centre = int(alive[np.argmin(np.abs(archive.unit[alive] - middle).sum(axis=1))])
    rows = candidate_rows(context, alive)
    rows = rows[archive.ok[rows] & (archive.source[rows] >= 0)]
    rows = nearest_rows(
        context, centre, rows, np.ones(space.dimension), 2 * model_size(space.dimension)
    )
    if len(rows) <= space.dimension + 1:
        return brood.part(slice(size))
    predicted = fit_models(context, centre, rows).predict(space.to_unit(brood.values))
    scores = epoch.score_outputs(context, predicted, np.zeros(len(predicted), np.intp))
    return brood.part(scores.reshape(-1, size).argmin(axis=0) * size + np.arange(size))
