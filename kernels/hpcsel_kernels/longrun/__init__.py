"""Models that advance on request, and the rules of reverse simulation."""
