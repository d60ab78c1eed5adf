"""The methods that learn a kernel's parameters."""
