"""What is this project's own, and not the paper's. The method does not import it."""
