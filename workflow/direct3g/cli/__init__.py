"""The direct3g command."""
