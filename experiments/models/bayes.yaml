# A person's ERP as a Gaussian posterior, with a prior fitted on the training subjects.
model: {class_path: BayesERP}
