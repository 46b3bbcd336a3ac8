"""Files that are not plain text, each opened as one table or several."""
