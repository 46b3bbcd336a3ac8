"""A monitor at work, with no files, no clock and no printing."""
