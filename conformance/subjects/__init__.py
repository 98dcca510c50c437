"""What a check is given: a subject, which is one implementation on one backend in one dtype."""
