"""The base classes of the models, the adapter for scikit-learn, and checkpoints."""
