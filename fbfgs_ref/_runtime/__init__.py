"""Support for the method, which a porter may skip: storage, transfers and counting calls."""
