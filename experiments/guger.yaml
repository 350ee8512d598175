# A P300 speller with no calibration (BNCI 003-2015): 8 subjects, 8 channels.
data:
  class_path: BNCI003
  init_args:
    detection_channel: Pz
models: [prototype_match]
selection: {learn: true}
