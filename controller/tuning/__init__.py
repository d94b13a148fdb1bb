"""The closed loop. `run.tune` and `run.watch` are its entry points."""
