# The plain average of the trials.
model: {class_path: Average}
