# An approximation of CNN-RG-MINMAX: learned features, classified in Riemannian geometry.
model:
  class_path: CNNRGMinMax
  init_args:
    batch_size: 64
    schedule: exponential
    weight_decay: 0
    jitter: 0
    noise: 0
trainer: {max_epochs: 80}
early_stopping: null
