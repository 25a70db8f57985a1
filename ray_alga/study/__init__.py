"""Study files: a problem, its simulator and its options, in TOML."""

from ray_alga.study.definition import Study, read_study

__all__ = ["Study", "read_study"]
