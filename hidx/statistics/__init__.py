"""The calibrators, and each question that is asked of the model, on plain arrays."""
