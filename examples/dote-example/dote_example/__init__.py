"""An example of plug-ins for dote: one file each for a model, a scheme and a file format."""
