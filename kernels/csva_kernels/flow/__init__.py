"""ODE and linear solves inside compiled code, with their derivatives."""
