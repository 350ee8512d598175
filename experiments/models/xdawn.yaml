# The average of the trials, through two xDAWN components.
model: {class_path: XdawnAverage}
