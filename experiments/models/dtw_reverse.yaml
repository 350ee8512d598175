# The mean warped to each trial and averaged again, as in EEG2ERP's code.
model: {class_path: DTWAverage, init_args: {warp: average}}
