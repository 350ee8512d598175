# Ours: an interpretable logit, with one term for each prototype's strength and latency in the trial.
model: {class_path: PrototypeMatch}
