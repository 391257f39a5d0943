"""What the codes in a message mean. MDC is the nomenclature of ISO/IEEE 11073; its names begin `MDC_`."""

import re
from functools import lru_cache
from typing import NamedTuple

from bedside.channel import Kind
from bedside_clients.bridge.hl7.message import component, plain

_LONGEST_NAME = 60

cached = lru_cache(4096)  # a monitor describes its signals in the same words every second


class Term(NamedTuple):
    name: str  # of the channel
    kind: Kind = "other"
    units: str | None = None  # if the message gives none
    numbered: bool = False  # one code serves for several, and the third part of OBX-4 says which


def _lead(name: str, number: int) -> tuple[Term, tuple[str, ...]]:
    return Term(name, "ecg"), (str(number), f"ECG_ELEC_POTL_{name.upper()}", f"ECG_LEAD_{name.upper()}")


def _pressures(name: str, *sources: tuple[int, str]) -> list[tuple[Term, tuple[str, ...]]]:
    """Systolic, diastolic and mean have numbers in a row."""
    return [
        (
            Term(f"{name} {part}", units="mmHg"),
            tuple(code for first, stem in sources for code in (str(first + k), f"{stem}_{part.upper()}")),
        )
        for k, part in enumerate(("sys", "dia", "mean"))
    ]


# Each with its MDC numbers and names. A recording's channels come in this order.
_WAVES = [
    _lead("II", 131330),
    _lead("I", 131329),
    *(_lead(name, 131389 + k) for k, name in enumerate(("III", "aVR", "aVL", "aVF"))),
    _lead("V", 131395),
    *(_lead(f"V{k}", 131330 + k) for k in range(1, 7)),
    (Term("ART", "bp"), ("150032", "PRESS_BLD_ART")),
    (Term("ABP", "bp"), ("150036", "PRESS_BLD_ART_ABP")),
    (Term("BP", "bp"), ("150016", "PRESS_BLD")),
    (Term("Pleth", "ppg"), ("150452", "PULS_OXIM_PLETH", "150456", "PULS_OXIM_SAT_O2_WAVEFORM")),
    (Term("PAP", "bp"), ("150044", "PRESS_BLD_ART_PULM")),
    (Term("CVP", "bp"), ("150084", "PRESS_BLD_VEN_CENT")),
    (Term("Resp"), ("151780", "IMPED_TTHOR")),
    (Term("CO2"), ("151700", "CONC_AWAY_CO2")),
    (Term("EEG"), ("153900", "EEG_ELEC_POTL_CRTX")),
]
# No other numeric is stored: some gateways send record numbers and birth dates in rows of the same type.
_NUMERICS = [
    (Term("HR", units="/min"), ("147842", "ECG_HEART_RATE", "ECG_CARD_BEAT_RATE")),
    (Term("SpO2", units="%"), ("150456", "PULS_OXIM_SAT_O2")),
    (Term("Pleth rate", units="/min"), ("149530", "PULS_OXIM_PULS_RATE")),
    *_pressures("ART", (150033, "PRESS_BLD_ART")),
    *_pressures("ABP", (150037, "PRESS_BLD_ART_ABP")),
    *_pressures("BP", (150017, "PRESS_BLD")),
    *_pressures("NIBP", (150021, "PRESS_BLD_NONINV"), (150301, "PRESS_CUFF")),
    *_pressures("PAP", (150045, "PRESS_BLD_ART_PULM")),
    *_pressures("CVP", (150085, "PRESS_BLD_VEN_CENT")),
    (Term("Resp rate", units="/min"), ("151578", "TTHOR_RESP_RATE", "151562", "RESP_RATE")),
    (Term("CO2 rate", units="/min"), ("151594", "CO2_RESP_RATE")),
    (Term("Temp"), ("150344", "TEMP")),
]
# By coding system and code. Capsule's older gateway names no system.
_PRIVATE_WAVES = {
    (system, code): term
    for system in ("CAPSULE", "")
    for code, term in {
        "27": Term("ECG", "ecg", "uV", numbered=True),
        "51920": Term("BP", "bp", "mmHg", numbered=True),
        "51911": Term("Pleth", "ppg", "%"),
        "52921": Term("CO2", "other", "%"),
    }.items()
}
_UNITS = {
    "mV": ("266418", "DIM_MILLI_VOLT", "MV"),
    "uV": ("266419", "DIM_MICRO_VOLT", "UV"),
    "mmHg": ("266016", "DIM_MMHG", "MM[HG]", "MM(HG)", "MMHG"),
    "%": ("262688", "DIM_PERCENT"),
    "/min": ("264864", "DIM_BEAT_PER_MIN", "264928", "DIM_RESP_PER_MIN", "{BEAT}/MIN", "{BREATH}/MIN", "BPM"),
    "°C": ("268192", "DIM_DEGC", "CEL"),
    "°F": ("266560", "DIM_FAHR", "[DEGF]"),
    "": ("262656", "DIM_DIMLESS", "1"),
}
_SCALED_UNIT = re.compile(r"(\d{1,6})\.(.+)/([1-9]\d{0,6})", re.ASCII)  # 10.mV/4096

# The rows that describe a wave. Their numbers vary, so they go by name.
RATES = ("ATTR_SAMP_RATE", "ATTR_SAMPLE_RATE")
PERIOD = "ATTR_TIME_PD_SAMP"
RESOLUTIONS = ("ATTR_NU_MSMT_RES", "ATTR_SA_MSMT_RES")
MARKERS = ("EVT_INOP", "EVT_DATA_INVALID", "EVT_DATA_MISSING")
SNIPPETS = ("69122", "OBS_WAVE_NONCTS")  # of an OBR segment whose waves illustrate an alert

_WAVE_BY_CODE = {code: term for term, codes in _WAVES for code in codes}
_NUMERIC_BY_CODE = {code: term for term, codes in _NUMERICS for code in codes}
_UNIT_BY_CODE = {code: unit for unit, codes in _UNITS.items() for code in codes}
_ORDER = {term.name: place for place, (term, _) in enumerate(_WAVES + _NUMERICS)} | {"ECG": 0}


@cached
def mdc_name(field: str) -> str:
    return component(field, 2).upper().removeprefix("MDC_")


def _look_up(table: dict[str, Term], field: str) -> Term | None:
    """By number, unless that is private, and then by name."""
    by_number = table.get(component(field)) if component(field, 3).upper() in ("MDC", "") else None
    by_name = table.get(mdc_name(field)) if component(field, 2).upper().startswith("MDC_") else None
    return by_number or by_name


def wave_term(field: str) -> Term:
    """One that is not known is stored under its own name, and is not analysed."""
    private = _PRIVATE_WAVES.get((component(field, 3).upper(), component(field)))
    name = component(field, 2).removeprefix("MDC_") or f"Wave {component(field)}"
    return _look_up(_WAVE_BY_CODE, field) or private or Term(plain(name, _LONGEST_NAME) or "Wave")


@cached
def numeric_term(field: str) -> Term | None:
    return _look_up(_NUMERIC_BY_CODE, field)


def place_of(term: Term) -> int:
    return _ORDER.get(term.name, len(_ORDER))


def unit_of(field: str) -> tuple[str | None, float]:
    """The unit, and how many of it the field stands for."""
    code, factor = component(field) or component(field, 2), 1.0
    if scaled := _SCALED_UNIT.fullmatch(code):
        code, factor = scaled[2], int(scaled[1]) / int(scaled[3])
    for key in (code.upper().removeprefix("MDC_"), mdc_name(field)):
        if key in _UNIT_BY_CODE:
            return _UNIT_BY_CODE[key] or None, factor
    name = component(field, 2).removeprefix("MDC_DIM_") if code.isdecimal() else code
    return plain(name, _LONGEST_NAME) or None, factor
