"""Models of one long run, which advance on request, and the rules of reverse simulation."""
