"""Support for the method, which a porter may skip: storage, transfers, input checks, autodiff."""
