"""Drive a model that runs elsewhere, through files."""
