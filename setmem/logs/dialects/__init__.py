"""Text logs: lines, fields, the header, and the rows below it."""
