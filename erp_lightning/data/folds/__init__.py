"""From `Trials` to what a model trains on: splits, batches, the z-score and prototypes."""
