# prototype_match without each of its parts. Use: erp-lightning train EXPERIMENT --config benchmarks/ablation.yaml
report: false
models:
  - prototype_match
  - {name: no_tuning, class_path: PrototypeMatch, init_args: {tune: false}}
  - {name: no_shifts, class_path: PrototypeMatch, init_args: {max_shift: 0}}
  - {name: no_clipping, class_path: PrototypeMatch, init_args: {clip: null}}
  - {name: no_trial_whitening, class_path: PrototypeMatch, init_args: {trial_whitening: false}}
  - {name: no_denoising, class_path: PrototypeMatch, init_args: {denoise: false}}
  - {name: no_toeplitz, class_path: PrototypeMatch, init_args: {stationarity: 0}}
  - {name: no_fine_tuning, class_path: PrototypeMatch, init_args: {fine_tune: false}}
  - {name: one_prototype, class_path: PrototypeMatch, init_args: {n_prototypes: 1}}
  - name: plain_filter
    class_path: PrototypeMatch
    init_args: {max_shift: 0, clip: null, trial_whitening: false, denoise: false, stationarity: 0, fine_tune: false}
