"""Changes to the stored input that need all of it to have been read: frames, epochs, the geoid, faces and centering."""
