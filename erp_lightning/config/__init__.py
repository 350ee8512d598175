"""From experiment files and overrides to checked settings."""
