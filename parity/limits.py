"""Sizes above which a formula or model is refused. All are far above real use."""

MAX_TOKENS = 10_000
MAX_NESTING = 100
MAX_NAME_LENGTH = 256
MAX_LAG = 100_000
MAX_PARAMETERS = 200
