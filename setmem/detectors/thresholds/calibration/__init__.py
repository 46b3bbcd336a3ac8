"""From the tables of thresholds and healthy logs to what is stored."""
