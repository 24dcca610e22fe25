"""What is computed from a stored run: concentrations, setbacks, exposure, comparisons and exports."""
