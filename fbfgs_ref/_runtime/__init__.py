"""What a porter may skip: where vectors are kept, transfers, counting, input checks, autodiff."""
