"""What the effects share: denoised effects, groups of perturbations that act alike, and programmes."""
