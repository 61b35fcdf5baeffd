"""The study of a price series that `tailwatch analyze` prints and draws."""
