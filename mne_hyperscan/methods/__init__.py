"""The methods. Each file holds a family's function, method, model and result."""
