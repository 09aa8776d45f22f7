"""The steps that commands share: settings, a model, scores and published results."""
