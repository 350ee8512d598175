"""One LightningDataModule for each source of data."""
