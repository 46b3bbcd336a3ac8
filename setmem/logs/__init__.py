"""Reading logs as plants and people save them: files, data frames, streams and single rows."""

from setmem.logs.clock import Clock, sampling_period
from setmem.logs.decoding import decode_text
from setmem.logs.options import ReadOptions
from setmem.logs.pieces import BadLine, Piece
from setmem.logs.rows import RowReader
from setmem.logs.sources import Source, column_names, read_log, read_pieces, source_name
from setmem.logs.text import read_stream
from setmem.logs.writing import write_csv

__all__ = [
    "BadLine",
    "Clock",
    "Piece",
    "ReadOptions",
    "RowReader",
    "Source",
    "column_names",
    "decode_text",
    "read_log",
    "read_pieces",
    "read_stream",
    "sampling_period",
    "source_name",
    "write_csv",
]
