"""Beds on a cluster with replicas, through seeded faults."""
