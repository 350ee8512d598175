# ERP-XTTN paper: faces against cars (ERP CORE N170), at all 30 channels.
data:
  class_path: ERPCore
  init_args:
    component: N170
    detection_channel: P7
models: [erp_xttn, eegnet, xdawn_rg]
