# The training subjects' ERP, which ignores the person.
model: {class_path: Template}
