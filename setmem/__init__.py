"""Model-based fault detection and isolation with bounded uncertainty."""
