"""From a user's tables, formulas and fits to a design. Private."""
