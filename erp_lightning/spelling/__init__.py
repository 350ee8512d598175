"""From the scores of flashes to choices."""
