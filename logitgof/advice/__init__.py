"""From a rejection to a better model: repairs, their refits, the diagnosis, and the steps."""
