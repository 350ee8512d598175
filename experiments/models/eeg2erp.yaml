# EEG2ERP at its published size, 22 million parameters. It needs a large GPU.
# To save memory, add --trainer.precision=bf16-mixed as the paper did, or shrink --model.grid.
model: {class_path: EEG2ERP}
trainer: {max_epochs: 200, check_val_every_n_epoch: 10}
early_stopping: {patience: 200, refit: false}
