"""Turn the user's files, formulas and data frames into checked, labelled arrays."""
