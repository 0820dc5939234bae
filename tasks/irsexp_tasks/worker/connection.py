"""Messages between two of a launch's own processes, over a pair of sockets that nothing else can reach."""

import pickle
import socket
import struct
from typing import Any

_SIZE = struct.Struct("!Q")


class Connection:
    """One end of a pair of sockets. A closed or dead other end raises `OSError`."""

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(True)  # whatever default time limit the user's code has set
        if end.family in (socket.AF_INET, socket.AF_INET6):  # Windows makes its pairs on loopback
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        self._end = end

    def fileno(self) -> int:
        return self._end.fileno()

    def close(self) -> None:
        self._end.close()

    def send(self, message: object) -> None:
        """Send a message. Large arrays are sent from where they lie, without a copy."""
        buffers: list[pickle.PickleBuffer] = []
        content = pickle.dumps(message, protocol=5, buffer_callback=buffers.append)
        self._end.sendall(_SIZE.pack(len(buffers)) + _SIZE.pack(len(content)) + content)
        for buffer in buffers:
            self._end.sendall(_SIZE.pack(buffer.raw().nbytes))
            self._end.sendall(buffer.raw())

    def receive(self) -> Any:
        """Wait for a message. Its arrays are read-only, so that no trial can change what a later one sees."""
        count = self._read_size()
        content, *buffers = (self._read(self._read_size()) for _ in range(1 + count))
        return pickle.loads(content, buffers=buffers)

    def send_socket(self, end: socket.socket) -> None:
        socket.send_fds(self._end, [b"."], [end.fileno()])

    def receive_socket(self) -> socket.socket:
        if not (descriptors := socket.recv_fds(self._end, 1, 1)[1]):
            raise ConnectionResetError
        end = socket.socket(fileno=descriptors[0])
        end.set_inheritable(False)
        return end

    def _read_size(self) -> int:
        return int(_SIZE.unpack(self._read(_SIZE.size))[0])

    def _read(self, size: int) -> memoryview:
        content, filled = memoryview(bytearray(size)), 0
        while filled < size:
            if not (count := self._end.recv_into(content[filled:])):
                raise ConnectionResetError
            filled += count
        return content.toreadonly()
