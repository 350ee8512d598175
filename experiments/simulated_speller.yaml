# Simulated people spell with no calibration, while the decoder learns each of them. No download; under a minute.
data: {class_path: SimulatedSpeller}
models: [prototype_match]
selection: {learn: true, confidence: 0.95, max_repetitions: 10}
