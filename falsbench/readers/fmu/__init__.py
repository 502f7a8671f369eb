"""FMUs as models. Nothing here runs their code."""
