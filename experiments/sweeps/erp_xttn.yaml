# A random search over ERP-XTTN's learning rate, dropout and prototypes, on the simulated demo.
program: erp-lightning
method: random
run_cap: 12
metric: {name: validation_auroc, goal: maximize}
parameters:
  model.lr: {distribution: log_uniform_values, min: 0.0003, max: 0.003}
  model.dropout: {min: 0.1, max: 0.5}
  model.n_prototypes: {min: 2, max: 6}
command: ["${program}", train, demo, --model=erp_xttn, "${args}"]
