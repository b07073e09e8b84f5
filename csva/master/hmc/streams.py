"""Random numbers that follow from what they are for, and from no library's own stream."""

import json
from collections.abc import Sequence

import numpy as np
import xxhash
from numpy.typing import NDArray

Keys = NDArray[np.uint32]
"""[replica, 2]."""


def stream_of(*causes: object) -> str:
    """A stream's name, from causes in JSON's types. Streams of other causes are independent."""
    return xxhash.xxh3_128_hexdigest(json.dumps(causes, sort_keys=True).encode())


def keys_of(streams: Sequence[str], *purpose: object) -> Keys:
    digests = (stream_of(stream, *purpose) for stream in streams)
    return np.array([[int(x[:8], 16), int(x[8:16], 16)] for x in digests], np.uint32)
