"""One module for each command. Each parses its arguments, calls the package, and prints."""
