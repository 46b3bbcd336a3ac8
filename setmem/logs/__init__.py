"""Reading logs as plants and people save them: files, data frames, streams and single rows."""

from setmem.logs.options import ReadOptions
from setmem.logs.pieces import Piece
from setmem.logs.sources import Source, column_names, read_log, read_pieces
from setmem.logs.writing import write_csv

__all__ = ["Piece", "ReadOptions", "Source", "column_names", "read_log", "read_pieces", "write_csv"]
