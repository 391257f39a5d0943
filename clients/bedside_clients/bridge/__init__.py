"""Bridges: clients of the API that take samples from devices which speak another protocol.

A protocol's module turns what it receives into `Report`s, and a `Forwarder` stores those.
"""
