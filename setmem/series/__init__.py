"""Mathematics on one series of samples, which several packages need."""
