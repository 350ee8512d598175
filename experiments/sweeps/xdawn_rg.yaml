# A grid over xDAWN+RG's filter count and penalty, on the simulated demo. It takes under a minute.
program: erp-lightning
method: grid
metric: {name: validation_auroc, goal: maximize}
parameters:
  model.n_filters: {values: [1, 2, 4]}
  model.cost: {values: [0.1, 1.0]}
command: ["${program}", train, demo, --model=xdawn_rg, "${args}"]
