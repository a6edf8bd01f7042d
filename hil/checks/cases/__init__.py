"""How a test is stated: a case is a set-up, steps and requirements."""
