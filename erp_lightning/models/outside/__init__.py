"""Adapters for classes that were not written for this package: PyTorch modules and scikit-learn estimators."""
