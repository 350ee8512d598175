# A rank-weighted average of the trials.
model: {class_path: TanhAverage}
