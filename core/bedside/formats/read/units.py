"""Between the units of one signal, where a recording's parts differ in them."""

from bedside.channel import millivolts_per

_MMHG = {"mmhg": 1.0, "torr": 1.0, "kpa": 7.500616, "hpa": 0.7500616, "mbar": 0.7500616, "pa": 0.007500616,
         "cmh2o": 0.735559, "mmh2o": 0.0735559, "psi": 51.71493}  # fmt: skip


def conversion(units: str | None, to: str | None) -> float | None:
    """The factor from one to the other, or None if they measure different things."""
    old, new = ((each or "").casefold().replace(" ", "") for each in (units, to))
    if old == new:
        return 1.0
    for size in (millivolts_per, _MMHG.get):
        if (old_size := size(old)) and (new_size := size(new)):
            return old_size / new_size
    return None
