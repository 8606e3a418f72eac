"""The looks, a file for each family. A look holds its test, weight, words and changes."""
