"""What a log shows before any detector runs: gaps, wild values, its pace and its range."""
