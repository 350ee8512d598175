"""From files to folds: readers, preprocessing, the cache, datasets and protocols."""
