# ERP-XTTN paper: error potentials while watching a cursor (BNCI), at Fz, Cz and Pz.
data:
  class_path: BNCI013
  init_args:
    channels: [Fz, Cz, Pz]
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
