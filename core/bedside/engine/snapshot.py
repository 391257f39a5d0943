"""Named arrays and a JSON header as bytes: magic, version, header length, checksum, header, raw arrays."""

import json
import math
import struct
import zlib
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from bedside.errors import InputError

State = dict[str, np.ndarray]

VERSION = 1
_MAGIC = b"BEDS"
_PREFIX = struct.Struct("<4sHII")
_describe = cache(dtype_to_descr)  # which takes longer than copying the arrays


def pack(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> bytes:
    directory = [[name, _describe(array.dtype), array.shape] for name, array in arrays.items()]
    text = json.dumps({**header, "arrays": directory}, separators=(",", ":")).encode()
    body = b"".join([text, *(array.tobytes() for array in arrays.values())])
    return _PREFIX.pack(_MAGIC, VERSION, len(text), zlib.crc32(body)) + body


def unpack(data: bytes) -> tuple[dict[str, Any], State]:
    if len(data) < _PREFIX.size or data[:4] != _MAGIC:
        raise InputError("these bytes are not a Bedside snapshot")
    _, version, header_size, checksum = _PREFIX.unpack_from(data)
    if version != VERSION:
        raise InputError(f"the snapshot has format {version} and this Bedside reads {VERSION}; upgrade it")
    body = memoryview(data)[_PREFIX.size :]
    if zlib.crc32(body) != checksum:
        raise InputError("the snapshot is cut off or damaged: its checksum does not match")
    header = json.loads(bytes(body[:header_size]))
    arrays, offset = {}, header_size
    for name, description, shape in header.pop("arrays"):
        dtype = descr_to_dtype(description)
        size = dtype.itemsize * math.prod(shape)
        arrays[name] = np.frombuffer(bytearray(body[offset : offset + size]), dtype).reshape(shape)
        offset += size
    return header, arrays


class Stateful:
    """A stage whose whole memory is the fixed-size arrays of `state`. Others override `save` and `load`."""

    state: State

    def save(self) -> State:
        return self.state

    def load(self, saved: State) -> None:
        for name, array in self.state.items():
            # Kernels do not check bounds, so a mismatch must stop here.
            if name not in saved or saved[name].shape != array.shape or saved[name].dtype != array.dtype:
                raise InputError(f"the snapshot's array {name!r} does not fit this version of Bedside")
            array[...] = saved[name]
