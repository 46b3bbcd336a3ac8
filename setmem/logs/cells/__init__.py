"""What one cell or column means: numbers, words, dates, times and marks of quality."""
