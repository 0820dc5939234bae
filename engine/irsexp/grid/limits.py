"""How large a grid may be. Each limit is checked before anything of that size is built."""

MAX_FILE_BYTES = 2**20
MAX_POINTS = 20_000
MAX_TRIALS = 100_000_000
MAX_TOTAL_TRIALS = 1_000_000_000
