"""What model, monitor and state files are made of: fields, validation and safe writing."""
