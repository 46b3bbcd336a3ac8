"""What a monitor file keeps of relations."""
