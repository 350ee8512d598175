"""One LightningModule for each architecture, and an adapter for scikit-learn pipelines."""
