"""Integrate a generated program, with its derivatives. It knows nothing of models or closures."""
