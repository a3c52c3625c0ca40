"""Numbers and text as a page carries them: compressed, in Base64. ``data.js`` reads them."""

import base64
import json
import zlib
from typing import Any

import numpy as np


def packed(content: bytes, level: int = 6) -> str:
    return base64.b64encode(zlib.compress(content, level)).decode()


class Parcel:
    """A JSON header, and arrays to which it refers."""

    def __init__(self) -> None:
        self._bytes = bytearray()

    def numbers(self, values: Any, bits: int = 52) -> dict[str, int]:
        """Doubles, rounded to so many bits of mantissa."""
        values = np.array(values, dtype="<f8")
        if dropped := 52 - bits:
            whole = (values.view("<u8") + (1 << dropped - 1)) >> dropped << dropped
            values = np.where(abs(values) < 1e308, whole.view("<f8"), values)
        return self._add(values)

    def samples(self, values: np.ndarray) -> dict[str, int]:
        """Small whole numbers that change slowly, as their differences."""
        return self._add(np.diff(values, prepend=np.int16(0)).astype("<i2"))

    def texts(self, values: Any) -> dict[str, Any]:
        codes: dict[str, int] = {}
        numbers = [codes.setdefault(str(value), len(codes)) for value in values]
        return {"texts": list(codes), "values": self.numbers(numbers)}

    def _add(self, values: np.ndarray) -> dict[str, int]:
        """The first bytes of all values, then the second, and so on, which compresses better."""
        place = {"offset": len(self._bytes), "count": values.size, "width": values.itemsize}
        self._bytes += values.view(np.uint8).reshape(-1, values.itemsize).T.tobytes()
        return place

    def text(self, header: dict[str, Any]) -> str:
        head = json.dumps(header, allow_nan=False).encode()
        return packed(len(head).to_bytes(4, "little") + head + self._bytes, 4)
