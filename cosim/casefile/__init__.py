"""Case files: finding, decoding, reading, overriding and writing them."""
