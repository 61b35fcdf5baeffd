"""The HTTP routes, a file for each subject. `table` lists them all."""
