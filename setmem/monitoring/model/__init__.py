"""The model file, and the parts of it that belong to no one kind of detector."""
