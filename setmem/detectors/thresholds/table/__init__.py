"""What a model file may say of thresholds."""
