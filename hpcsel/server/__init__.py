"""The engine server. It builds the same studies, runs the same driver, and knows no statistics."""
