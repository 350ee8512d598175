# ERP-XTTN paper: error potentials to a cursor's moves (HRI), at all 27 channels.
data:
  class_path: HRI
  init_args:
    # The paper has no subject 12, whose cursor recording is filed with the robot ones.
    subjects: ["02", "03", "04", "05", "06", "07", "08", "09", "10", "11", "13"]
    detection_channel: Cz
models: [erp_xttn, eegnet, xdawn_rg]
