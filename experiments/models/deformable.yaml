# The deformable ERP network: SimAM, mixed depthwise kernels and deformable convolutions.
model:
  class_path: Deformable
  init_args:
    batch_size: 50
    schedule: constant
    weight_decay: 0.01
    jitter: 0
    noise: 0
trainer: {max_epochs: 250}
early_stopping: null
