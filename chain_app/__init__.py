"""The command line, and the Solara page with its panels."""
