# ERP-XTTN paper: left against right targets (ERP CORE N2pc), at all 30 channels.
data:
  class_path: ERPCore
  init_args:
    component: N2pc
    detection_channel: PO7
models: [erp_xttn, eegnet, xdawn_rg]
