"""Cost models from the evidence of real fills."""
