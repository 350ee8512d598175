# ERP-XTTN paper: errors against correct responses (ERP CORE ERN), at all 30 channels.
data:
  class_path: ERPCore
  init_args:
    component: ERN
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
