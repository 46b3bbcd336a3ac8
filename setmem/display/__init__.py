"""Results as tables, and the terminal that shows them and the progress towards them."""
