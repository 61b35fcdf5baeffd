"""From a file's bytes to a table of cells, whatever its encoding and format."""
