"""From the pieces of a log to alarms, events and episodes."""
