"""What a monitor file keeps of thresholds."""
