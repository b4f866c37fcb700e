"""The web server. It builds the same studies and runs the same driver as the command line."""
