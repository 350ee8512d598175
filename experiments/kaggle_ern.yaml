# Deformable-network paper: errors of a speller (Kaggle), on the competition's split.
data:
  class_path: KaggleERN
  init_args:
    preprocessing: {l_freq: 1, h_freq: 40, sfreq: 100, tmax: 1.24}
protocol:
  class_path: FixedSplit
  init_args: {test: ["01", "03", "04", "05", "08", "09", "10", "15", "19", "25"]}
models:
  - deformable
  - {name: without_deformation, class_path: deformable, init_args: {deform: false}}
  - {name: time_first, class_path: deformable, init_args: {time_first: true}}
  - eegnet
  - deep_convnet
  - shallow_convnet
  - slda
