"""The methods: one module or folder each, behind the contract in `base`."""
