# ShallowConvNet, trained as in the cascade paper.
model:
  class_path: ShallowConvNet
  init_args:
    batch_size: 64
    schedule: exponential
    weight_decay: 0
    jitter: 0
    noise: 0
    focal_gamma: 2
    mixup: 0.3
trainer: {max_epochs: 80}
early_stopping: null
