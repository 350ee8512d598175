# The cascade paper's grid over xDAWN filters and mixup, on the speller IIb's training runs.
program: erp-lightning
method: grid
metric: {name: validation_auroc, goal: maximize}
parameters:
  model.n_filters: {values: [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20]}
  model.mixup: {values: [0.2, 0.3, 0.4]}
command: ["${program}", train, speller_iib, --model=xdawn_eegnet, "${args}"]
