# Ours: prototype_match, eegnet and xdawn_rg together, weighted by their scores on held-out training subjects.
model: {class_path: Ensemble}
