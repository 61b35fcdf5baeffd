"""The command line, configuration, price files and HTTP. Nothing here is public API."""
