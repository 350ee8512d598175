# Linear SVMs, one for each stretch of the training trials.
model: {class_path: EnsembleSVM}
