"""The run folder: a manifest, a journal of evaluations, and snapshots of the search."""

from ray_alga.store.reading import StoredRun, read_run

__all__ = ["StoredRun", "read_run"]
