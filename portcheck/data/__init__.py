"""The user's series: containers, dates, seasons, gaps and panels."""
