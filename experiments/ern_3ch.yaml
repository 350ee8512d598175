# ERP-XTTN paper: errors against correct responses (ERP CORE ERN), at FCz, Cz and Pz.
data:
  class_path: ERPCore
  init_args:
    component: ERN
    channels: [FCz, Cz, Pz]
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
