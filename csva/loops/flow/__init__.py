"""Moving the state to the minimum of the energy: by continuation, Newton's method or descent."""
