# ERP-XTTN paper: left against right responses (ERP CORE LRP), at all 30 channels.
data:
  class_path: ERPCore
  init_args:
    component: LRP
    detection_channel: C3
models: [erp_xttn, eegnet, xdawn_rg]
