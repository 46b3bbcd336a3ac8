"""One uncertain linear plant, and the forms in which each kind of detector takes it."""
