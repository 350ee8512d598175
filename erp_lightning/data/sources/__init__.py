"""Finding and downloading files, and caching the trials that come of them."""
