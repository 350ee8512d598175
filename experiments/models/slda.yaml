# Shrinkage LDA on decimated epochs.
model: {class_path: ShrinkageLDA}
