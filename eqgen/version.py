"""Apart from the package's root, which gathers every layer and so is not theirs to import."""

__version__ = "0.4.0"
