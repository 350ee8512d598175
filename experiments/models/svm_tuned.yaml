# The SVM with undersampling, and nested tuning by Optuna. Needs the extra `tune`.
model:
  class_path: SVM
  init_args: {undersample: true, tune: 20}
