"""From a model to one stage-ordered nonlinear program."""
