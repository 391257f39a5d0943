"""A small set of real beats that stands for all beats so far (Hendryx et al. 2018)."""
