"""Running the checks, and reporting on them. Start at plugin.py, which is the pytest plugin."""
