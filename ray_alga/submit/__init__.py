"""Hands a study to Slurm, to a running Ray cluster, or to KubeRay."""
