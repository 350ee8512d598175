# ERP-XTTN paper: error potentials while watching a cursor (BNCI), at all 64 channels.
data:
  class_path: BNCI013
  init_args:
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
