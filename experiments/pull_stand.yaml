# Deformable-network paper: pulls at the waist against rest, while standing. Needs the extra `clean`.
data:
  class_path: WaistPull
  init_args:
    task: stand
    preprocessing:
      l_freq: 0.5
      h_freq: 30
      causal: false
      clean: [bad_channels, asr, ica]
      reference: average
      sfreq: 64
      tmax: 1.49
models:
  - deformable
  - {name: without_deformation, class_path: deformable, init_args: {deform: false}}
  - {name: time_first, class_path: deformable, init_args: {time_first: true}}
  - eegnet
  - deep_convnet
  - shallow_convnet
  - slda
