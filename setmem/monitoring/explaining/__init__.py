"""What is off in an episode: expected against actual, and the known faults that it resembles."""
