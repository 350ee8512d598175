# Windowed means with an RBF support vector machine.
model: {class_path: SVM}
