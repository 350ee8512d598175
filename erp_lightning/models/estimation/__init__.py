"""Models that estimate a person's ERP from a few trials."""
