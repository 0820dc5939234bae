"""A file's bytes, without reading a large file into memory."""

import io
import mmap
from typing import IO, TypeAlias

Buffer: TypeAlias = bytes | mmap.mmap


def buffer_of(stream: IO[bytes]) -> Buffer:
    if isinstance(stream, io.BytesIO):
        return stream.getvalue()
    return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
