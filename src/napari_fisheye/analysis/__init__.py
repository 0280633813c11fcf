"""Carrying annotations between views, and measuring by solid angle. Nothing here needs a viewer."""
