"""One local search: it decides which stage works, and when it is over."""

from dataclasses import dataclass, field

import numpy as np

from ray_alga.search.context import Context
from ray_alga.search.descent import Descent, Ending, Shared
from ray_alga.search.sqp import Sqp
from ray_alga.search.trust_region import TrustRegion

HAND = 10.0
CRAWL = 0.05
PROBE = 0.02
SQP_CAP = 60


@dataclass
class LocalSearch:
    start: int
    descent: Descent
    stage: TrustRegion | Sqp = field(default_factory=TrustRegion)
    stage_began: int = 0  # in evaluations spent
    handovers: int = 0
    last_handover: int = -1  # the centre then
    mark: int = -1  # the centre when progress was last measured
    marked_at: int = 0
    last_gain: float = np.inf
    ending: int = Ending.NOT_YET

    def propose(self, context: Context, shared: Shared, count: int) -> None:
        """Adds up to `count` points to the archive."""
        archive, descent = context.archive, self.descent
        if not archive.finished[descent.centre]:
            return
        if not archive.ok[descent.centre]:
            self.ending = Ending.STUCK
        spent = descent.spent
        while not self.ending and descent.spent == spent:
            if self._measuring_noise(context, shared):
                return
            if not self.stage.ending:
                self.stage.propose(context, descent, shared, count)
            if not self.stage.ending:
                self._watch_progress(context)
                return
            if (
                descent.spent == spent
                and descent.noise.measured is not None
                or not self._needs_noise(context)
            ):
                self._next_stage(context)

    def _needs_noise(self, context: Context) -> bool:
        descent, stage = self.descent, self.stage
        if descent.noise.measured is not None or not descent.modelled:
            return False
        close = descent.radius < PROBE or self.last_gain < np.inf
        return close or (bool(stage.ending) and stage.ending != Ending.HOPELESS)

    def _measuring_noise(self, context: Context, shared: Shared) -> bool:
        descent, noise = self.descent, self.descent.noise
        if shared.noise is not None:
            descent.noise = shared.noise
        if not self._needs_noise(context):
            return False
        if not context.archive.finished[noise.probes].all():
            return bool(self.stage.ending)
        if len(noise.probes):
            noise.assess(context, descent.slopes)
        if noise.measured is None:
            rows = descent.submit(context, noise.probe(context, descent.centre))
            noise.probes = np.concatenate([noise.probes, rows])
        if noise.measured is not None and not noise.present and len(noise.probes):
            shared.noise = noise
        return noise.measured is None

    def _watch_progress(self, context: Context) -> None:
        """Ends a stage whose gains have stopped falling quickly, or have all but stopped."""
        descent, size = self.descent, int((~context.space.lattice).sum())
        if not descent.modelled:
            return
        wide = min(context.parallelism, 3)
        window = wide * (2 * size + 6) * (1 if isinstance(self.stage, TrustRegion) else 3)
        if self.mark >= 0 and descent.spent - self.marked_at < window:
            return
        if self.mark >= 0:
            before, after = descent.merit(context, np.array([self.mark, descent.centre]))
            gain, age = float(before - after), descent.spent - self.stage_began
            archive = context.archive
            behind = (
                after - archive.outputs[archive.best, 0]
                if archive.violation[archive.best] == 0
                else 0
            )
            if gain < BEHIND * behind:
                self.stage.ending = Ending.HOPELESS
            elif isinstance(self.stage, TrustRegion):
                patience = (
                    wide * (min(HAND * size, 2 * size + 160) + 10) * 2**self.handovers * (1 + 2 * descent.noise.present)
                )
                if age >= patience and (gain > CRAWL * self.last_gain or age > 3 * patience):
                    self.stage.ending = Ending.STUCK
            elif age > SQP_CAP * (size + 2) or gain < 10 * descent.precision(context):
                self.stage.ending = Ending.STUCK
            self.last_gain = gain
        self.mark, self.marked_at = descent.centre, descent.spent

    def _next_stage(self, context: Context) -> None:
        archive, descent, ending = context.archive, self.descent, self.stage.ending
        models = isinstance(self.stage, TrustRegion)
        leads = not archive.clearly_better(archive.best, descent.centre, 1e-4)
        moved = self.last_handover < 0 or archive.clearly_better(descent.centre, self.last_handover)
        if models:
            # Differences check a leader's optimum, and give its multipliers.
            confirm = leads and not descent.noise.present and self.handovers == 0
            go_on = (confirm if ending == Ending.CONVERGED else moved) and descent.modelled
            go_on = go_on and not context.space.lattice.all()
        else:
            go_on = ending == Ending.STUCK and (moved or (leads and self.handovers == 0))
        if ending == Ending.HOPELESS or not go_on or self.handovers >= 6:
            self.ending = ending
            return
        self.handovers += not models
        descent.radius = max(descent.radius, 1e-7)
        descent.pending, descent.dim_prospects = descent.pending[:0], 0
        self.stage = Sqp(descent.scales(context)) if models else TrustRegion()
        self.stage_began, self.last_handover = descent.spent, descent.centre
        self.mark, self.last_gain = -1, np.inf


BEHIND = 0.05
