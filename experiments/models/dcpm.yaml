# Discriminative canonical pattern matching.
model: {class_path: DCPM}
