# EEGNet, a compact convolutional network, trained as in the ERP-XTTN paper.
model: {class_path: EEGNet}
trainer: {gradient_clip_val: 1.0}
