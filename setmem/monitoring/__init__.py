"""From a model file to events: all that knows detectors by their interface alone."""
