"""Classical pipelines, as scikit-learn estimators behind the adapter."""
