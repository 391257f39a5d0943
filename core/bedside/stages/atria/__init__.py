"""Atrial fibrillation, from the intervals between beats and the atrial activity before them."""
