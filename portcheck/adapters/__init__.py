"""The only code that knows other libraries' fits, a folder for each library."""
