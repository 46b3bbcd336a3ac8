"""How much a file may unpack to."""

from setmem.errors import LogError

ALWAYS_BYTES = 2**28
"""Any file may unpack to this size; beyond it, to `MAX_RATIO` times its own."""

MAX_RATIO = 500

MAX_LOADED_BYTES = 2**32
"""The most that is unpacked into memory at once."""


def allowance(packed: int, loaded: bool = False) -> int:
    """Return the most bytes that so many `packed` ones may give, streamed or `loaded` whole."""
    most = max(ALWAYS_BYTES, MAX_RATIO * packed)
    return min(most, MAX_LOADED_BYTES) if loaded else most


def check_size(size: int, packed: int, name: str, loaded: bool = False) -> None:
    """Refuse contents beyond the allowance."""
    if size > (most := allowance(packed, loaded)):
        raise LogError(
            f"{name}: expected contents that unpack to at most {most:,} bytes, got more; "
            "if the file is sound, unpack it, or save it in parts or uncompressed"
        )
