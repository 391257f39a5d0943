"""The syntax of a message: its header, segments, fields and times, and its acknowledgement.

General HL7 libraries make an object of every component, and each sample is one.
"""

import itertools
import re
import time
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

from bedside_clients.bridge.tally import Fault, Unusable

_SEPARATORS = b"|^~\\&"
_FIELDS = 21  # up to OBX-20, the last that is read
_VALUE, _LONGEST_FIELD = 5, 500  # OBX-5; characters
_FIRST_LINE = re.compile(rb"\s*(MSH[^\r\n]{5,2000})")
_TYPE = re.compile(r"[A-Z]{3}(\^[A-Z0-9]{3}(\^.*)?)?")
_ESCAPE = re.compile(r"\\([FSRET])\\")
_ESCAPED = dict(zip("FSRET", _SEPARATORS.decode(), strict=True))
# Seconds may be left out, and Mindray writes milliseconds without a dot.
_TIME = re.compile(
    r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(?:(\d\d)\.?(\d{1,9})?)?(?:([+-])(\d\d):?(\d\d)|(Z))?", re.ASCII
)
_FIRST_YEAR, _LAST_YEAR = 1900, 9000

NOT_HL7 = Fault("not_hl7", "a message does not begin with an MSH segment, and is not stored")
BAD_TIME = Fault("bad_time", "a time cannot be read, and its samples are not stored")

_serial = itertools.count(time.time_ns() // 1_000_000)


class Header(NamedTuple):
    """Fields of the MSH segment, a character for each byte."""

    application: str = ""
    facility: str = ""
    sent: str = ""
    type: str = ""
    trigger: str = ""
    control_id: str = ""
    version: str = "2.6"


def _with_usual_separators(message: bytes) -> bytes:
    theirs = message[3:8]
    if theirs == _SEPARATORS or len(set(theirs)) < len(_SEPARATORS):
        return message
    return message.translate(bytes.maketrans(_SEPARATORS + theirs, b" " * len(_SEPARATORS) + _SEPARATORS))


def read_header(message: bytes) -> Header:
    if not (line := _FIRST_LINE.match(message)):
        raise Unusable(NOT_HL7)
    fields = ["", *_with_usual_separators(line[1]).decode("latin-1").split("|"), *[""] * 13]
    # One monitor's header has a field too many before the type.
    shift = int(not _TYPE.fullmatch(fields[9]) and bool(_TYPE.fullmatch(fields[10])))
    kind, control_id, _, version = fields[9 + shift : 13 + shift]
    sent = fields[7] or fields[7 + shift]
    return Header(
        fields[3], fields[4], sent, component(kind), component(kind, 2), control_id, version or "2.6"
    )


def read_segments(message: bytes) -> list[list[str]]:
    """Those after the header. Item n of each is its field n, and none is too short for any that is read."""
    message = _with_usual_separators(message.lstrip())
    try:
        text = message.decode()
    except UnicodeDecodeError:
        text = message.decode("latin-1")
    lines = text.replace("\n", "\r").split("\r")[1:]
    return [_fields(line) for line in lines if line.startswith(("OBX|", "OBR|", "PID|", "PV1|"))]


def _fields(line: str) -> list[str]:
    """Only a value is left long, since the meanings of other fields are cached."""
    fields = line.split("|", _FIELDS)
    fields += [""] * (_FIELDS - len(fields))
    if len(line) - len(fields[_VALUE]) > _LONGEST_FIELD:
        return [text if n == _VALUE else text[:_LONGEST_FIELD] for n, text in enumerate(fields)]
    return fields


def component(field: str, number: int = 1) -> str:
    """Of the field's first repetition, counted from 1."""
    parts = field.partition("~")[0].split("^", number)
    return parts[number - 1].strip() if len(parts) >= number else ""


def plain(text: str, longest: int) -> str:
    """Without escapes, separators of subcomponents and control characters. `""` is HL7's null."""
    text = text[: 3 * longest].replace("&", " ")
    if "\\" in text or not text.isprintable():
        text = _ESCAPE.sub(lambda escape: _ESCAPED[escape[1]], text)
        text = "".join(each if each.isprintable() else " " for each in text)
    words = text.split()
    return "" if words == ['""'] else " ".join(words)[:longest].strip()


def read_time(field: str, zone: tzinfo | None) -> datetime | None:
    """None if the field is empty. `zone` is for a time without one; None is this machine's."""
    if (text := component(field)) in ("", '""'):
        return None
    if not (parts := _TIME.fullmatch(text)) or not _FIRST_YEAR <= int(parts[1]) <= _LAST_YEAR:
        raise Unusable(BAD_TIME)
    year, month, day, hour, minute, second = (int(part or 0) for part in parts.groups()[:6])
    fraction, sign, hours, minutes, utc = parts.groups()[6:]
    try:
        moment = datetime(year, month, day, hour, minute, second, int((fraction or "")[:6].ljust(6, "0")))
        if sign or utc:
            offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
            return moment.replace(tzinfo=timezone(-offset if sign == "-" else offset))
        # An hour comes twice when summer time ends.
        both = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        return min(both, key=lambda each: abs(each.timestamp() - time.time()))
    except (ValueError, OverflowError, OSError):
        raise Unusable(BAD_TIME) from None


def acknowledgement(header: Header, fault: Fault | None) -> bytes:
    """It accepts even a message that cannot be used: sent again and again, that would hold up all others."""
    now = f"{datetime.now(UTC):%Y%m%d%H%M%S%z}"
    kind = f"ACK^{header.trigger}^ACK" if header.trigger else "ACK"
    return (
        f"MSH|^~\\&|BEDSIDE||{header.application}|{header.facility}|{now}||{kind}|{next(_serial)}|P"
        f"|{header.version}\rMSA|AA|{header.control_id}{f'|{fault.name}' if fault else ''}\r"
    ).encode("latin-1")
