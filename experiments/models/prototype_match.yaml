# Ours: a readable score, with one term for how well the trial matches each peak of the difference wave.
model: {class_path: PrototypeMatch}
