"""The typed documents and options of the API. Their descriptions are the text of /docs."""
