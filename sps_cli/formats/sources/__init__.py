"""Files and pipes as UTF-8 bytes, whatever their compression and encoding."""
