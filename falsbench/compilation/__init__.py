"""How the hot parts of the package become machine code."""
