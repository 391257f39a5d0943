"""The factorisation behind the library of representative beats, for matrices of your own."""

from bedside.stages.library.factorise import cur

__all__ = ["cur"]
