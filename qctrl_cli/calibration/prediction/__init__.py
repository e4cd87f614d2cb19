"""From the parameters of the device and the apparatus to the counts of experiments, with derivatives."""
