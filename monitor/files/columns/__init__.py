"""What the cells of a table hold: dates, numbers and labels."""
