"""Training data, fitting and scoring for the labeller."""
