"""How large a program may be. Each limit is far above real use, and guards time or memory."""

MAX_BYTES = 256_000_000
MAX_LINE_LENGTH = 10_000  # characters
MAX_NUMBER = 1e9  # in any word
MAX_COORDINATE = 100_000.0  # mm from the origin
MAX_HOURS = 100.0  # of feed moves and dwells, as programmed
MAX_CHORDS = 20_000_000  # that all arcs together are divided into
