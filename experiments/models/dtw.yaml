# The average of the trials, each warped to their mean, as in EEG2ERP's paper.
model: {class_path: DTWAverage}
