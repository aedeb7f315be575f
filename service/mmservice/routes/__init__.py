"""The routes. Each names its options and its operation, and does nothing else."""
