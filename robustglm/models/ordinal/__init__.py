"""WML: robust ordinal regression."""
