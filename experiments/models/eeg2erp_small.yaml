# A small EEG2ERP, which trains on a CPU in minutes.
model:
  class_path: EEG2ERP
  init_args:
    width: 16
    depth: 2
    embedding: 16
    grid: [2, 8, 2]
    steps_per_epoch: 50
    lr: 0.003
    warmup_epochs: 2
trainer: {max_epochs: 20, gradient_clip_val: 1.0}
early_stopping: {patience: 20, refit: false}
