# Shrinkage LDA on each channel's means over 40 ms.
model: {class_path: ShrinkageLDA}
