# Rough scores, sooner: five groups of subjects, one seed, and one short training without a search or a refit.
protocol:
  class_path: SubjectKFold
  init_args: {n_folds: 5, or_fewer: true}
seeds: [42]
early_stopping: null
trainer: {max_epochs: 25}
