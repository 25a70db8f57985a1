"""How well a run uses its workers and its driver."""
