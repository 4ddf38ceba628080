"""Array types, images, prompts and input checks. This package imports no other part of segkit."""
