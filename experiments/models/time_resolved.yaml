# A shrinkage LDA at each time of the epoch: when can the classes be told apart?
model: {class_path: TimeResolved}
