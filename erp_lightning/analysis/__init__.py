"""Statistics and measures, computed from run folders. Nothing here trains a model."""
