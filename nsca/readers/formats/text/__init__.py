"""Text tables, as recorders, spreadsheets and people of any locale write them."""
