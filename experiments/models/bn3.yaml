# BN3, a small batch-normalised network, on the cascade paper's schedule.
model:
  class_path: BN3
  init_args:
    batch_size: 64
    schedule: exponential
    weight_decay: 0
    jitter: 0
    noise: 0
trainer: {max_epochs: 80}
early_stopping: null
