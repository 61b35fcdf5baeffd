"""One record of each book for each trading day."""
