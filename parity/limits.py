"""Sizes above which a formula or model is refused. All are far above real use."""

MAX_TOKENS = 10_000
MAX_NESTING = 100
MAX_NAME_LENGTH = 256
MAX_LAG = 100_000
MAX_PARAMETERS = 200
MAX_STATES = 30
MAX_SIGNALS = 100
MAX_SYMBOLS = 1_000
MAX_SYMBOLIC_WORK = 300_000  # products of two small terms; a few microseconds each
MAX_FILTER_ORDER = 32
MAX_RESPONSE_LENGTH = 2**22
MAX_WINDOW_ROWS = 1_000
