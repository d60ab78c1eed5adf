"""From the options of a study to the arguments of `read`, `fit` and `place`."""
