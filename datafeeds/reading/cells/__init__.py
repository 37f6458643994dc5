"""From bytes to sheets of cells, and from a cell to a number, a date or a known name."""
