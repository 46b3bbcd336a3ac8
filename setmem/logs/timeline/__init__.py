"""From rows and readings as they were logged to one row for each moment, oldest first."""
