"""One of several launches that share out a grid."""

import re
from typing import NamedTuple, Self

from irsexp.errors import InputError


class Shard(NamedTuple):
    number: int = 1
    of: int = 1

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read I/N. Shard 0 is shard N, so that a job array may count from 0 or from 1."""
        found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not found or int(found[2]) == 0 or int(found[1]) > int(found[2]):
            raise InputError(f"--shard {text}: write I/N, with I from 1 to N (or from 0 to N-1), as in --shard 2/8.")
        return cls(int(found[1]), int(found[2]))

    def share(self, count: int) -> range:
        """Return this shard's numbers among 0 … count − 1: every N-th, so that a larger count only adds to them."""
        return range((self.number - 1) % self.of, count, self.of)
