# Ours: erp_xttn, eegnet, xdawn_rg and prototype_match together. The most accurate.
model: {class_path: Ensemble}
