"""The evidence around an SCR that a validator asks for. Each piece is a DataFrame."""
