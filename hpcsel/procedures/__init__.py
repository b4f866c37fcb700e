"""How runs are spent. Procedures know nothing of backends."""
