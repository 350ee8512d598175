# A grid over EEGNet's dropout and learning rate, on the simulated demo.
program: erp-lightning
method: grid
metric: {name: validation_auroc, goal: maximize}
parameters:
  model.dropout: {values: [0.25, 0.5]}
  model.lr: {values: [0.001, 0.003]}
command: ["${program}", train, demo, --model=eegnet, "${args}"]
