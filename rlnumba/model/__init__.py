"""The model's settings, errors and published numbers. Nothing here simulates or touches a file."""
