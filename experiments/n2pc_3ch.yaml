# ERP-XTTN paper: left against right targets (ERP CORE N2pc), at PO7, Pz and PO8.
data:
  class_path: ERPCore
  init_args:
    component: N2pc
    channels: [PO7, Pz, PO8]
    detection_channel: PO7
models: [erp_xttn, eegnet, xdawn_rg]
