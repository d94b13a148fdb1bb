"""A proven upper bound on a job's throughput, and what limits it."""
