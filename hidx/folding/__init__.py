"""From a response and a spectrum to a model, and from a fit back to its model."""
