"""Following a stream that does not end, across restarts."""
