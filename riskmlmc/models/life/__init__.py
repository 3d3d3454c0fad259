"""The risk factors of life insurance: mortality, lapses and expenses."""
