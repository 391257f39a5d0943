"""Training, the papers' experiments and benchmarks. Not shipped."""
