"""From a table to the positions of a book."""
