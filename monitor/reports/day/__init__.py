"""`tailwatch report`: one trading day, from its records."""
