# P300 speller from g.tec: 5 subjects, 8 channels. The quickest real run (19 MB).
data:
  class_path: GTec
  init_args:
    detection_channel: Pz
